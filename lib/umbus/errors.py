"""The root of every error that umbus raises on purpose, and the decoder's errors."""


class Error(Exception):
    """Something is wrong with a frame, a meter or the bus; the text says what."""


class DecodeError(Error):
    """The bytes are not what M-Bus allows; the text gives the offset and what was expected."""
