"""Makes an answer that is given up halfway recognisable. See docs/web.md."""

import errno

from umbus_logger.web.http import HttpError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

_PADDING = b"                                        "
_PADDINGS = 30  # fill a packet: the server sends no other before the end


def guarded(pieces: "Iterator[bytes]", request_args: dict) -> "Iterator[bytes]":
    """If `pieces` raises, the last line says why and has no line end, and no last chunk follows.

    A client that stalls can be told nothing, so with `end=1` a whole answer says that it is whole.
    """
    try:
        yield from pieces
        if request_args.get("end") == "1":
            yield b"END\r\n"
        return
    except MemoryError:
        reason = b"the board ran short of memory. Download again."
    except HttpError as error:
        reason = error.args[1].encode()
    except Exception as error:
        reason = b"internal error: " + type(error).__name__.encode()
    yield b"INCOMPLETE: "
    yield reason
    for _ in range(_PADDINGS):
        yield _PADDING
    raise OSError(errno.ECONNABORTED)  # closes this connection, and nothing else
