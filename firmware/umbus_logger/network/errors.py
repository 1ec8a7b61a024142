"""What goes wrong on a network."""


class NetworkError(Exception):
    """The text says what failed, and holds no secret."""


class NoAnswerError(NetworkError):
    """Nothing came back, so another server may be worth asking."""
