"""A simulated building whose logger has been running for two years, for the demo and the page."""

import json
import math
import random
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from umbus_logger.archive.selection import Archiver
from umbus_logger.archive.writer import ArchiveWriter
from umbus_logger.clock.zone import Zone, first_day, month_of
from umbus_logger.places.register import Stay, meter_of
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.system import files
from umbus_tools.deployment.time_zones import rule_for
from umbus_tools.simulator import Meter, demo_meters
from umbus_tools.simulator.coding import long_frame

TIME_ZONE = "Europe/Berlin"
# For each of the demo's meters: its name, and how far its use swings with the seasons.
_PLACES = (
    ("Flat 1", 0.85),
    ("Flat 2", 0.9),
    ("Boiler", 0.7),
    ("Flat 3", 0.8),
    ("Flat 4", 0.9),
    ("Cold water", -0.15),
    ("Gas", 0.75),
    ("Electricity", 0.2),
)
_FAULTY = "Cold water"
_POWER_LOW = 0x04  # in the status byte
_RSP_UD = 0x08
_MORE_RECORDS_FOLLOW = b"\x1f"
_DAY_S = 86400
_MONTHS = 24
_DAYS = 400
_LAST_DAY_STEP_S = 1800
_COLDEST_DAY = 20  # of a year
_KEPT_BYTES = 16 * 1024


def building() -> tuple[list[Meter], dict]:
    """Its meters, of which one reports a weak battery, and its part of a configuration."""
    meters, entries = demo_meters(), []
    for index, (meter, (name, _)) in enumerate(zip(meters, _PLACES)):
        meter.status |= _POWER_LOW * (name == _FAULTY)
        # Half by primary address and half by id, to show both.
        entries.append({"address": meter.id if index % 2 else str(meter.primary), "name": name})
    return meters, {"time_zone": rule_for(TIME_ZONE), "meters": entries}


def past_flash(meters: list[Meter], config: dict) -> dict[str, bytes]:
    """The files that the firmware's own log and archiver make of the meters' past."""
    zone, now_s = Zone(config["time_zone"]), int(time.time())
    times_s = _poll_times_s(zone, now_s)
    with tempfile.TemporaryDirectory() as folder:
        log = FlashLog(folder + "/log", lambda reading: None)
        log.share_heap(2 * _KEPT_BYTES)
        places = [
            (entry, _read_outs(meter, swing, times_s, now_s))
            for meter, entry, (_, swing) in zip(meters, config["meters"], _PLACES)
        ]
        for time_s in times_s:
            for entry, read_outs in places:
                frames = next(read_outs)
                seq = log.append(entry["address"], frames, time_s, False).seq
                if time_s == times_s[0]:
                    name, meter_code = entry["name"], meter_of(frames[0])
                    stay = Stay(seq, time_s, entry["address"], meter_code, name, name, None)
                    files.append_row(folder + "/register", stay)
        log.commit()
        log.cursor = log.end_seq  # the broker has them all
        archiver = Archiver(log, ArchiveWriter(log, len(meters)), zone, lambda reading: None, bool)
        list(archiver.steps(log.end_seq, now_s, 1))
        log.save()
        paths = [path for path in Path(folder).rglob("*") if path.is_file()]
        content = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    for meter in meters:
        _set_time(meter, 0, now_s)
    return content | {"config.json": json.dumps(config).encode()}


def _poll_times_s(zone: Zone, now_s: int) -> list[int]:
    """Only what a logger would still hold: month ends, day ends, and the last day."""
    today = zone.day_of(now_s)
    days = [first_day(month_of(today) - back) for back in range(_MONTHS)]
    days += range(today - _DAYS, today + 1)
    last_day_s = range(now_s - _DAY_S, now_s - _LAST_DAY_STEP_S + 1, _LAST_DAY_STEP_S)
    midnights_s = [zone.start_s(day) for day in days]
    return sorted({*last_day_s, *(time_s for time_s in midnights_s if time_s < now_s)})


def _read_outs(meter: Meter, swing: float, times_s: list[int], now_s: int) -> Iterator[list[bytes]]:
    """A simulated meter counts evenly, so its own time is made to run faster in the cold."""
    own_times_s, later_s = [0.0], now_s
    for time_s in reversed(times_s):
        middle_day = (time_s + later_s) / 2 / _DAY_S
        season = math.cos((middle_day - _COLDEST_DAY) / 365.25 * math.tau)
        weather = random.Random(time_s // _DAY_S // 3).uniform(0.8, 1.2)
        pace = 1 if time_s >= now_s - _DAY_S else (1 + swing * season) / (1 + abs(swing)) * weather
        own_times_s.append(own_times_s[-1] - pace * (later_s - time_s))
        later_s = time_s
    for time_s in times_s:
        _set_time(meter, own_times_s.pop(), time_s)
        *pages, last = meter.read_out()
        link = bytes((_RSP_UD, meter.primary))
        pages = [page + _MORE_RECORDS_FOLLOW for page in pages] + [last]
        yield [long_frame(link + meter.telegram(page)) for page in pages]


def _set_time(meter: Meter, own_time_s: float, utc_s: int) -> None:
    meter.time_s = own_time_s
    meter.clock = datetime.fromtimestamp(utc_s, ZoneInfo(TIME_ZONE)).replace(tzinfo=None)
