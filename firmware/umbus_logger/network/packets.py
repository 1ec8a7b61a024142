"""Regroups the pieces of a message or an answer, so that few writes and little heap send it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator


def fill(buffer: memoryview, pieces: "Iterable[bytes]") -> "Iterator[int]":
    """Yields how much of `buffer` is to be sent: when it is full, and at the end.

    An empty piece yields 0, as a chance to let other tasks run.
    """
    used, size = 0, len(buffer)
    for piece in pieces:
        if not piece:
            yield 0
        at = 0
        while len(piece) - at >= size - used:
            buffer[used:] = memoryview(piece)[at : at + size - used]
            at += size - used
            used = 0
            yield size
        end = used + len(piece) - at
        buffer[used:end] = memoryview(piece)[at:] if at else piece
        used = end
    if used:
        yield used
