"""An ESP32's system heap, from which the drivers and a growing Python heap take their RAM.

The unix port's heap has a fixed size, so this is a model. Python's heap has a board's size in it
until the logger has made it grow, and from then on `gc` tells of the real heap. The division is
final when the UART is opened. The classic ESP32's sizes are those of the official image in an
emulator. The C3's and the S3's are estimates.
"""

import gc
import struct

import micropython
import world

_DRIVER_BYTES = {"radio": 41_000, "joining": 8200, "UART": 2500, "TLS": 34_100}
# By board: Python's heap at the start, and the free regions of the system's heap.
_SIZES = {
    "esp32": (56_000, [33_000, 110_592 + world.setup["psram_bytes"]]),
    "esp32-c3": (64_000, [72_000, 116_000]),
    "esp32-s3": (64_000, [40_000, 220_000]),
}
_USED_AT_START_BYTES = 20_000
_LOGGER_BYTES = 120_000  # Python's heap grows by itself until it has this much.
_ITEM_BYTES = 4  # of a list on a board
_ITEMS_PER_BLOCK = 4
_TABLES_PERMILLE = 26
_LARGE_BYTES = 100_000  # on this PC; nothing else at the start allocates as much at once

_heap_bytes, _regions = _SIZES.get(world.setup["board"], (0, []))
_takers = []
_area_bytes = 0  # of the area that a large list has added to Python's heap
_is_divided = not world.is_esp32  # A Pico's drivers have RAM of their own.


def take(driver: str) -> None:
    """Gives a driver its RAM at its first use. A board aborts if that fails."""
    if world.is_esp32 and driver not in _takers:
        _takers.append(driver)
        lacking_bytes = _DRIVER_BYTES[driver]
        for index, free_bytes in enumerate(_regions):
            _regions[index] = max(0, free_bytes - lacking_bytes)
            lacking_bytes = max(0, lacking_bytes - free_bytes)
        if lacking_bytes:
            world.trap("the system's heap has run dry, for " + driver)


def end_division() -> None:
    """Settles the size of Python's heap, as the collections and imports of the start would."""
    global _heap_bytes, _is_divided
    if _is_divided:
        return
    _notice_large_list()
    _is_divided = True
    if "board" not in world.main_globals:
        return  # Somebody at the prompt has opened the UART.
    lists = [each for each in world.main_globals["board"].__dict__.values() if type(each) is list]
    if _area_bytes and not any(len(each) > _ITEMS_PER_BLOCK for each in lists):
        # MicroPython gives an area back if no block beyond its first is in use.
        _grow(-_area_bytes)
    if _heap_bytes < _LOGGER_BYTES:
        _grow(min(_heap_bytes, _regions[-1]))
    if _heap_bytes < _LOGGER_BYTES:
        _grow(_regions[-1])
    world.tell("heaps", python_bytes=_heap_bytes, system_bytes=sum(_regions))


def info() -> list:
    """Gives each region's total, free bytes, largest block, and least free bytes so far."""
    _notice_large_list()
    return [(free_bytes,) * 4 for free_bytes in _regions]


class Gc:
    """Stands in for `gc`. On an ESP32, `mem_free` includes the system's largest block."""

    def mem_alloc(self) -> int:
        return gc.mem_alloc() if _has_grown() else _USED_AT_START_BYTES

    def mem_free(self) -> int:
        own_bytes = gc.mem_free() if _has_grown() else _heap_bytes - _USED_AT_START_BYTES
        return own_bytes + max(_regions)

    def __getattr__(self, name: str) -> object:
        return getattr(gc, name)


def _has_grown() -> bool:
    _notice_large_list()
    return _is_divided or _area_bytes > 0


def _notice_large_list() -> None:
    """Finds a list that was made and then shrunk, by its peak in MicroPython's statistics."""
    global _area_bytes
    if _area_bytes or _is_divided:
        return
    if (peak_bytes := micropython.mem_peak() - micropython.mem_current()) > _LARGE_BYTES:
        size_bytes = peak_bytes // struct.calcsize("P") * _ITEM_BYTES
        _area_bytes = min(size_bytes + size_bytes * _TABLES_PERMILLE // 1000, _regions[-1])
        _grow(_area_bytes)


def _grow(size_bytes: int) -> None:
    global _heap_bytes
    _heap_bytes += size_bytes
    _regions[-1] -= size_bytes
