"""Keeps gaps free for TLS's buffers between connections. A used heap has no gap of 16 KiB."""

import gc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board

_GAP_BELOW_BYTES = 16 * 1024


def reserve(held: list, board: "Board", settings: dict | None, is_first: bool = False) -> None:
    """Fills `held` with buffers of TLS's sizes, or empties it if `settings` use no TLS."""
    sizes = board.tls_buffer_bytes if settings and settings["ca_file"] else ()
    if len(held) == len(sizes):
        return
    del held[len(sizes) :]
    gc.collect()
    try:
        # Small objects take the lowest gap, so they must find one below these buffers.
        below = bytearray(_GAP_BELOW_BYTES) if is_first else None
        for size in sizes[len(held) :]:
            held.append(bytearray(size))
        del below
    except MemoryError:
        pass  # Only trying tells whether there is such a gap. The connection then makes room.
