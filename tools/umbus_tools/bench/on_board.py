"""Measures time and RAM on any board that `umbus deploy` has set up. It runs under MicroPython:

    mpremote run tools/umbus_tools/bench/on_board.py

It needs no meters and no network, and writes only to a folder of its own, which it removes.
"""

import gc
import os
import struct
import sys
import time

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.store.reader import Reading

_FOLDER = "/benchmark"
_METERS = 10
_CYCLES = 24
_ROUNDS = 10
# A heat meter's records: the header, the data's size, its first value and its step a cycle.
_RECORDS = (
    ("0406", 4, 12_345, 3),
    ("0413", 4, 7_654_321, 110),
    ("042b", 4, 9000, 37),
    ("043b", 4, 400, 3),
    ("0259", 2, 7000, 7),
    ("025d", 2, 4500, 5),
    ("0261", 2, 2500, 2),
    ("0420", 4, 40_000_000, 900),
    ("0424", 4, 39_000_000, 900),
    ("046d", 4, 0x31410900, 1),
    ("04fd17", 4, 0, 0),
    ("4406", 4, 11_000, 0),
    ("4413", 4, 7_000_000, 0),
    ("426c", 2, 0x3C3F, 0),
)


def _telegram(meter: int, cycle: int) -> bytes:
    """Returns a heat meter's telegram of 100 bytes."""
    body = bytes((0x08, meter, 0x72, meter, 0, 0, 0x61, 0x2D, 0x4D, 1, 4, cycle, 0, 0, 0))
    for header, size, first, step in _RECORDS:
        body += bytes.fromhex(header) + struct.pack("<I", first + step * cycle)[:size]
    body += b"\x2f" * (94 - len(body))
    return bytes((0x68, 94, 94, 0x68)) + body + bytes((sum(body) & 0xFF, 0x16))


def _used_bytes() -> int:
    gc.collect()
    return gc.mem_alloc()


def _measure(name: str, work: "Callable[[], object]", rounds: int = _ROUNDS) -> None:
    """Prints the mean time and garbage of `work`, which is done once after each collection.

    The collections' own time is left out. Work is slowest just after one, when the free heap is
    in many small pieces.
    """
    time_us = garbage_bytes = 0
    for _ in range(rounds):
        used_bytes = _used_bytes()
        began_us = time.ticks_us()
        work()
        time_us += time.ticks_diff(time.ticks_us(), began_us)
        garbage_bytes += gc.mem_alloc() - used_bytes
    tenths_ms, garbage_bytes = time_us // rounds // 100, garbage_bytes // rounds
    print(f"{name}: {tenths_ms // 10}.{tenths_ms % 10} ms, {garbage_bytes} bytes")


def _measure_import(name: str, module: str) -> None:
    used_bytes = _used_bytes()
    if module not in sys.modules:
        __import__(module)
        print(f"code for {name}: {_used_bytes() - used_bytes} bytes")


def _measure_log() -> "Reading":
    """Returns the last reading that it has logged."""
    from umbus_logger.flash_log import FlashLog

    from umbus_logger.store.reader import Segment

    log = FlashLog(_FOLDER, print)
    for cycle in range(_CYCLES):
        for meter in range(1, _METERS + 1):
            reading = log.append(str(meter), [_telegram(meter, cycle)], 1_800_000_000, False)
        log.commit()
    frames = iter([[_telegram(meter, _CYCLES)] for meter in range(1, _METERS + 1)])
    addresses = iter([str(meter) for meter in range(1, _METERS + 1)])
    _measure("a telegram into the log", lambda: log.append(next(addresses), next(frames), 0, True))
    _measure("a cycle's write to flash", log.commit, 1)
    readings = Segment(_FOLDER, 1).readings()
    _measure("a reading back from flash", lambda: next(readings), _METERS * _CYCLES)
    return reading


def _measure_messages(reading: "Reading") -> None:
    import asyncio

    import umbus
    from umbus_logger.formats.csv_rows import Table
    from umbus_logger.formats.messages import reading_json
    from umbus_logger.layouts import files, job, pending
    from umbus_logger.system.errors import MissingLayoutError

    def message() -> None:
        reading_json(reading, "benchmark", None)

    def add_layout() -> None:
        asyncio.run(job.LayoutJob(asyncio.Lock()).add(*pending.wanted.pop()))

    def message_by_flash() -> None:
        umbus.forget_layouts()
        message()

    files.PATH = _FOLDER + "/layouts.bin"
    files.use_stored_layouts()
    pending.wanted.clear()
    try:
        message_by_flash()
    except MissingLayoutError:
        _measure("working out and storing a layout", add_layout, 1)
    umbus.forget_tables()  # as the logger does after the job
    umbus.cache.unload("umbus.meters")
    message()
    _measure("a telegram to its message, with its layout in RAM", message)
    _measure("a telegram to its message, with its layout on flash", message_by_flash)
    table = Table("benchmark", False)
    _measure("a telegram to its 14 rows of CSV", lambda: list(table.rows(reading, None, None)))


def _remove_folder() -> None:
    if _FOLDER[1:] in os.listdir("/"):
        for name in os.listdir(_FOLDER):
            os.remove(_FOLDER + "/" + name)
        os.rmdir(_FOLDER)


def _feed_watchdog() -> "machine.Timer":
    """Feeds the watchdog that a running logger has left on. It restarts the board afterwards."""
    watchdog = machine.WDT(timeout=8000)
    number = -1 if sys.platform == "rp2" else 0
    return machine.Timer(number, period=1000, callback=lambda _: watchdog.feed())


_timer = _feed_watchdog()
gc.threshold(-1)  # a logger that was running has had garbage collected early
print(os.uname().machine + ", MicroPython", os.uname().release)
try:
    _remove_folder()
    _measure_import("the decoder", "umbus")
    _measure_import("the master", "umbus.master")
    _measure_messages(_measure_log())
finally:
    _remove_folder()
    _timer.deinit()
print("done; the board restarts within 8 s")
