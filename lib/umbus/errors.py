"""The root of every error that umbus raises on purpose."""


class Error(Exception):
    """Something is wrong with a frame, a meter or the bus; the text says what."""
