"""The alternating bits that wake a meter behind an optical head."""

from umbus.link import Link, bits_ms

_PIECE_MS = 200
_PIECES = 11  # 2.2 s


async def wake_up(link: Link, baud: int) -> None:
    """Sends alternating bits for 2.2 s, and makes the next frame keep the pause after them."""
    await link.take(baud, 0, parity=False)
    # In pieces, since the whole does not fit a UART's buffer; one ahead, so there are no gaps.
    piece = b"\x55" * (baud * _PIECE_MS // 10000)
    link.line.write(piece)
    ends_ms = _PIECE_MS
    began = link.clock.ticks_ms()
    for _ in range(_PIECES - 1):
        link.line.write(piece)
        ends_ms = max(ends_ms, link.since_ms(began)) + _PIECE_MS
        await link.clock.sleep_ms(max(0, ends_ms - _PIECE_MS - link.since_ms(began)))
        link.line.read()  # the head sees its own light
    link.hold(ends_ms - link.since_ms(began) + bits_ms(66, baud))
