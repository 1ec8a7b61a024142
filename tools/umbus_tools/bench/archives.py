"""How many month ends, day ends and days of log a flash holds after years, on real littlefs."""

import time
from collections.abc import Iterator

from umbus_tools.bench import Figure
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import PICO_W_BLOCKS
from umbus_tools.host.sites import heat_meters, run_on_ram_flash
from umbus_tools.simulator.coding import Request

_DAY_S = 86400
_START_S = 1_798_761_600  # 2027-01-01
_YEARS_S = 1218 * _DAY_S  # 40 months
_SCRIPT = """
import json, sys
import ram_flash
from frames import FRAMES
from umbus_logger.archive.selection import Archiver
from umbus_logger.archive.writer import ArchiveWriter
from umbus_logger.store import archive
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.update.room import Plan
from umbus_logger.clock.zone import Zone, month_of

meters, blocks, program_bytes, spare_bytes, other_bytes, pack_bytes = map(int, sys.argv[1:])
ram_flash.formatted(blocks, program_bytes)
with open("/flash/firmware", "wb") as file:
    for _ in range(other_bytes // 4096):
        file.write(bytes(4088))
log = FlashLog("/flash/log", lambda reading: None)
log.share_heap(spare_bytes)

def main():
    done = None
    for stamp in FRAMES:
        time_s = int.from_bytes(stamp, "big")
        for meter in range(meters):
            log.append(str(meter + 1), [next(FRAMES)], time_s + meter * 6 // 10, False)
        log.commit()
        log.cursor = log.end_seq
        if done != (done := (time_s // 86400, log.newest_first_seq())):
            shelves = ArchiveWriter(log, meters)
            archiver = Archiver(log, shelves, Zone("UTC0"), lambda reading: None, bool)
            for _ in archiver.steps(log.end_seq, None, 1):
                pass

def held(name, period_of):
    counts = {}
    segments = archive.segments_in("/flash/" + name)
    while segments:
        for entry in archive.entries(segments.pop(), []):
            if entry and entry.time_s % 86400 < 3600:
                period = period_of(entry.time_s // 86400)
                counts[period] = counts.get(period, 0) | 1 << int(entry.address()) - 1
    return sum(bits == (1 << meters) - 1 for bits in counts.values())

main()
plan = Plan(log, pack_bytes, True, True)
print(json.dumps({
    "months": held("months", month_of),
    "days": held("days", int),
    "lacks_bytes": plan.missing_bytes,
    "loss": plan.loss(),
    "log_days": (log.end_seq - log.segments()[0]) / meters / 96,
}))
"""


def _cycles(meter_count: int, daily_s: int, dense_s: int) -> Iterator[bytes]:
    """Each cycle's time and telegrams. Only what can still be on flash at the end is simulated."""
    meters = heat_meters(meter_count)
    times_s = [day * _DAY_S for day in range(_YEARS_S // _DAY_S)]
    times_s = [at for at in times_s if at >= _YEARS_S - daily_s or _starts_month(at)]
    for time_s in times_s + list(range(_YEARS_S, _YEARS_S + dense_s, 900)):
        yield (_START_S + time_s).to_bytes(4, "big")
        for meter in meters:
            meter.time_s = time_s
            meter.access_number = (time_s // 900 - 1) % 256
            yield meter.answer(Request(0x4B, meter.primary, b""))
            meter.sent.clear()


def _starts_month(time_s: int) -> bool:
    return time.gmtime(_START_S + time_s).tm_mday == 1


def holdings(board: str, meters: int, spare_kib: int, daily_days: int, dense_days: int) -> dict:
    """`spare_kib` is the heap that such a logger has left to compress with."""
    blocks, program_bytes = (PICO_W_BLOCKS, 256) if board == "pico-w" else (512, 32)
    files = bundle.board_files(board, True)
    # With two configurations and the register.
    sizes = [*map(len, files.values()), 300 + 40 * meters, 300 + 40 * meters, 80 * meters]
    other_bytes = sum(-(-size // 4096) * 4096 for size in sizes if size > 512)
    frames = _cycles(meters, daily_days * _DAY_S, dense_days * _DAY_S)
    arguments = (meters, blocks, program_bytes, 1024 * spare_kib, other_bytes)
    return run_on_ram_flash(_SCRIPT, frames, *arguments, len(files[bundle.PACK]))


def measure() -> Iterator[Figure]:
    for board, meters, spare_kib, daily_days, dense_days in (
        ("pico-w", 10, 24, 450, 25),
        ("pico-w", 30, 16, 450, 6),
        ("pico-w", 100, 8, 90, 1),
        ("pico-w", 250, 0, 30, 1),
        ("esp32", 10, 24, 450, 90),
        ("esp32", 100, 8, 150, 2),
        ("esp32", 250, 0, 60, 1),
    ):
        held = holdings(board, meters, spare_kib, daily_days, dense_days)
        has_target = (board, meters) == ("pico-w", 10)
        is_met = held["months"] >= 37 and held["days"] >= 400 and not held["lacks_bytes"]
        is_met = is_met and not held["loss"]
        cost = f" once {held['loss']} go" if held["loss"] else ""
        yield Figure(
            f"{board}, {meters} meters at 15 min, after 40 months",
            f"{held['months']} month ends, {held['days']} day ends, "
            f"{held['log_days']:.1f} days of log, "
            f"{held['lacks_bytes'] // 1024} KiB lacking for an update{cost}",
            "37, 400 and 0 KiB" * has_target,
            is_met if has_target else None,
        )
