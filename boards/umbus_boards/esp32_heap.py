"""Divides an ESP32's RAM between Python's heap and the system's. Only the start loads this.

Left alone, Python's heap doubles when it is full. The next time it takes the system's largest
block, whoever needs that. So the heap is grown once, by all that the system can spare.
"""

import gc

import network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# What must stay outside Python's heap. A system heap that runs dry ends in an abort.
_SYSTEM_BYTES = 14 * 1024  # the UART's driver, and a margin
_DRIVER_BYTES = 40 * 1024  # of the radio
_RADIO_BYTES = 13 * 1024  # beyond the driver's buffers: joining, and the packets under way
_TLS_BYTES = 35 * 1024
_LEAST_HEAP_BYTES = 140 * 1024  # that a logger with a network needs, unless its modules are frozen
_ANCHOR_ITEMS = 5  # of a list that takes two blocks
_MOST_CLAIMED_BYTES = 192 * 1024  # with PSRAM, more would only slow the collector


def claim(
    for_radio: bool, for_tls: bool, heap_sizes: "Callable[[], tuple[int, int, int]]"
) -> tuple[list | None, int, bool, bool]:
    """Returns the list that keeps the new area, the system's reserve, and what there is room for.

    The last two say whether the radio fits beside the logger, and whether TLS does too.
    """
    own_bytes, system_bytes, _ = heap_sizes()
    heap_bytes = gc.mem_alloc() + own_bytes
    spare_bytes = heap_bytes + system_bytes - _SYSTEM_BYTES - _DRIVER_BYTES - _RADIO_BYTES
    spare_bytes -= _LEAST_HEAP_BYTES if __file__.startswith("/pack/") else 0
    has_room_for_radio, has_room_for_tls = spare_bytes >= 0, spare_bytes >= _TLS_BYTES
    reserve_bytes = _SYSTEM_BYTES
    if for_radio and has_room_for_radio:
        network.WLAN(network.WLAN.IF_STA)  # The driver takes its RAM, and does not transmit yet.
        reserve_bytes += _RADIO_BYTES + (_TLS_BYTES if for_tls and has_room_for_tls else 0)
    _, system_bytes, largest_bytes = heap_sizes()
    size = min(system_bytes - reserve_bytes, largest_bytes, _MOST_CLAIMED_BYTES)
    anchor: list | None = None
    if size > heap_bytes:
        # The heap grows by just what a request needs, with 2.6 % for its tables. MicroPython gives
        # an area back unless a block beyond its first is in use. So the list is shrunk in its
        # place, to two blocks.
        anchor = [None] * (size * 243 // 1000)
        anchor.clear()
        for _ in range(_ANCHOR_ITEMS):
            anchor.append(None)
    return anchor, reserve_bytes, has_room_for_radio, has_room_for_tls
