"""The errors that mean "not now". Whoever meets one gives up its turn, and tries again later."""


class NoRoomError(Exception):
    """A service or job cannot have the heap that it needs. The text says why."""


class MissingLayoutError(NoRoomError):
    """A telegram is of a kind whose layout has yet to be worked out."""
