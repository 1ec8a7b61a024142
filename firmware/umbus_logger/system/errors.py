"""The errors that pass between the core and the jobs.

They stay in RAM. A module that is unloaded and loaded again would make a second class of the same
name, which an `except` for the first would not catch.
"""


class ConfigError(Exception):
    """The configuration cannot be used. The text names the field and what it allows."""


class NetworkError(Exception):
    """Something has failed on the network. The text says what, and holds no secret."""


class NoRoomError(Exception):
    """A service or job cannot have the heap that it needs, and has to try again later."""


class RanOutError(NoRoomError):
    """A service or job was started, and then met a MemoryError."""


class MissingLayoutError(NoRoomError):
    """A telegram is of a kind whose layout has yet to be worked out."""
