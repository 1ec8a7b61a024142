"""Time and RAM on any board that `umbus deploy` has set up. It runs under MicroPython:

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

_FOLDER = "/benchmark"
_METERS = 10
_CYCLES = 24
_ROUNDS = 10
_PACKAGES = (
    ("the decoder", "umbus"),
    ("polling into the log", "umbus_logger.app umbus_logger.polling umbus_logger.network"),
    ("MQTT", "umbus_logger.uplink umbus_logger.network.dialer"),
    ("Home Assistant", "umbus_logger.uplink.home_assistant"),
    ("the page, while it has clients", "umbus_logger.web"),
)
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
    """100 bytes."""
    body = bytes((0x08, meter, 0x72, meter, 0, 0, 0x61, 0x2D, 0x4D, 1, 4, cycle, 0, 0, 0))
    for header, size, first, step in _RECORDS:
        body += bytes.fromhex(header) + struct.pack("<I", first + step * cycle)[:size]
    body += b"\x2f" * (94 - len(body))
    return bytes((0x68, 94, 94, 0x68)) + body + bytes((sum(body) & 0xFF, 0x16))


def _used_bytes() -> int:
    gc.collect()
    return gc.mem_alloc()


def _measure(name: str, work: "Callable[[], object]", rounds: int = _ROUNDS) -> None:
    """Without the collector's time, which depends on what else the heap holds."""
    time_us = garbage_bytes = 0
    for _ in range(rounds):
        used_bytes = _used_bytes()
        began_us = time.ticks_us()
        work()
        time_us += time.ticks_diff(time.ticks_us(), began_us)
        garbage_bytes += gc.mem_alloc() - used_bytes
    tenths_ms = time_us // rounds // 100
    print(f"{name}: {tenths_ms // 10}.{tenths_ms % 10} ms, {garbage_bytes // rounds} bytes")


def _measure_imports() -> None:
    gc.threshold(6144)
    for name, modules in _PACKAGES:
        used_bytes = _used_bytes()
        try:
            for module in modules.split():
                __import__(module)
        except ImportError:
            continue  # deployed without the page
        print(f"code for {name}: {_used_bytes() - used_bytes} bytes")
    gc.threshold(-1)


def _run_in_place() -> None:
    """As the logger does at its start."""
    from umbus_boards import models
    from umbus_logger.system.memory import modules_but

    board, used_bytes = models.installed(print), _used_bytes()
    board.run_in_place(modules_but("umbus_logger.app"))
    print(f"given back by running from flash: {max(0, used_bytes - _used_bytes())} bytes")


def _measure_work() -> None:
    import umbus
    from umbus_logger.formats.csv_rows import Table
    from umbus_logger.formats.messages import reading_json
    from umbus_logger.store.flash_log import FlashLog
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

    def from_cold() -> None:
        umbus.forget_layouts()
        reading_json(reading, "benchmark", None)

    from_cold()
    _measure("a new kind of telegram to its message", from_cold, 3)
    _measure("a telegram to its message", lambda: reading_json(reading, "benchmark", None))
    table = Table("benchmark", False)
    _measure("a telegram to its 14 rows of CSV", lambda: list(table.rows(reading, None, None)))


def _remove_folder() -> None:
    if _FOLDER[1:] in os.listdir("/"):
        for name in os.listdir(_FOLDER):
            os.remove(_FOLDER + "/" + name)
        os.rmdir(_FOLDER)


def _feed_watchdog() -> "machine.Timer":
    """A logger that was running has left it on. Afterwards it starts the logger again."""
    watchdog = machine.WDT(timeout=8000)
    number = -1 if sys.platform == "rp2" else 0
    return machine.Timer(number, period=1000, callback=lambda _: watchdog.feed())


_timer = _feed_watchdog()
print(os.uname().machine + ", MicroPython", os.uname().release)
try:
    _remove_folder()
    _measure_imports()
    _run_in_place()
    _measure_work()
finally:
    _remove_folder()
    _timer.deinit()
print("done; the board restarts within 8 s")
