"""Makes an answer that is given up halfway recognisable. See docs/web.md."""

import errno

from umbus_logger.system.errors import NoRoomError
from umbus_logger.web.http import HttpError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

END_LINE = b"END\r\n"
_PADDING = b"                                        "
_PADDINGS = 30  # fill a packet: the server sends no other before the end


def guarded(pieces: "Iterator[bytes]", request_args: dict) -> "Iterator[bytes]":
    """If `pieces` raises, the last line says why and has no line end, and no last chunk follows.

    A client that stalls can be told nothing, so with `end=1` a whole answer says that it is whole.
    """
    try:
        yield from pieces
        if request_args.get("end") == "1":
            yield END_LINE
        return
    except Exception as error:
        failure = error
    is_short = isinstance(failure, (MemoryError, NoRoomError))
    yield b"INCOMPLETE: "
    if is_short:
        yield b"the board ran short of memory. Download again."
    elif isinstance(failure, HttpError):
        yield failure.args[1].encode()
    else:
        yield b"internal error: " + type(failure).__name__.encode()
    for _ in range(_PADDINGS):
        yield _PADDING
    # Either closes this connection and nothing else, and the first also has room made.
    raise MemoryError if isinstance(failure, MemoryError) else OSError(errno.ECONNABORTED)
