"""A year in a block of flats, in virtual time: swaps, exchanges, outages and power cuts.

Each month's rows are compared with what the simulated meters have really counted.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

from umbus_tools.bench import Figure
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.deployment.time_zones import rule_for
from umbus_tools.simulator import Bus, Meter
from umbus_tools.simulator.coding import records
from umbus_tools.virtual_board import DAY_MS, WIFI, Scenario, VirtualBoard

_ZONE = ZoneInfo("Europe/Berlin")
_START_S = Scenario.start_utc_s
_HOUR_S = 3600
_RANGE_LITRES = 100_000_000

Row = tuple[str, str, str, Decimal, Decimal | None]  # period, flat, id, reading, consumption


class FlatMeter(Meter):
    """A water meter that advances on the half hour, so that midnight has one true value."""

    medium = 0x07
    flat = ""
    first_litres = 0
    stores_months = False

    def __init__(self, primary: int, id: int, **options: object) -> None:
        super().__init__(primary, id, **options)
        self.read_at_s: list[int] = []

    def litres(self, utc_s: int) -> int:
        hours = (utc_s + _HOUR_S // 2) // _HOUR_S - _START_S // _HOUR_S
        return self.first_litres + hours * (3 + int(self.id) % 17) + hours * hours // 977

    def read_out(self) -> list[bytes]:
        utc_s = _START_S + int(self.time_s)
        self.read_at_s.append(utc_s)
        first = datetime.fromtimestamp(utc_s, _ZONE).replace(day=1, hour=0, minute=0, second=0)
        stored: list[tuple[str, int | datetime]] = [
            ("42 6C", first.replace(tzinfo=None) - timedelta(days=1)),
            ("4C 13", self.litres(int(first.timestamp())) % _RANGE_LITRES),
        ]
        return [
            records(("0C 13", self.litres(utc_s) % _RANGE_LITRES), *stored * self.stores_months)
        ]

    def true_rows(self) -> Iterator[Row]:
        start_s = self.read_at_s[0]
        month = datetime.fromtimestamp(start_s, _ZONE).replace(day=1, hour=0, minute=0, second=0)
        while start_s < self.read_at_s[-1]:
            next_month = (month + timedelta(days=32)).replace(day=1)
            due_s = int(next_month.timestamp())
            end_s = min(self.read_at_s, key=lambda read_s: abs(read_s - due_s))
            if self.stores_months and due_s < self.read_at_s[-1]:
                end_s = due_s
            reading = Decimal(self.litres(end_s) % _RANGE_LITRES) / 1000
            used = Decimal(self.litres(end_s) - self.litres(start_s)) / 1000
            yield f"{month:%Y-%m}", self.flat, self.id, reading, used
            start_s, month = end_s, next_month


def _at(text: str) -> int:
    """In ms since the start, from local time."""
    return 1000 * (int(datetime.fromisoformat(text).replace(tzinfo=_ZONE).timestamp()) - _START_S)


def live_a_year(folder: Path, board_name: str, flats: int, interval_s: int) -> list[FlatMeter]:
    """Leaves flash.img in the folder, and returns every meter that has been on the bus."""
    meters = [
        FlatMeter(flat, 61_000_000 + flat, flat=f"flat-{flat}", stores_months=flat % 2 == 0)
        for flat in range(1, flats + 1)
    ]
    meters[0].first_litres = _RANGE_LITRES - 20_000  # it rolls over in the spring
    bus = Bus(meters)
    wifi_down = [(_at("2027-07-20"), _at("2027-08-09"))]
    board = VirtualBoard(folder, board_name, bus, Scenario(wifi_down=wifi_down), "1m")
    board.install({})

    def deploy() -> None:
        config = {"battery": True, "wifi": WIFI, "interval_s": interval_s}
        entries = [
            {"address": meter.primary, "name": meter.flat}
            for meter in meters
            if meter in bus.meters
        ]
        text = json.dumps(config | {"meters": entries, "time_zone": rule_for(_ZONE.key)})
        board.flash(read_files(board.image) | {"config.json": text.encode()})

    def swap(one: Meter, other: Meter) -> None:
        one.primary, other.primary = other.primary, one.primary

    def exchange(index: int) -> None:
        old = meters[index]
        meters.append(FlatMeter(old.primary, 62_000_000 + index, flat=old.flat, first_litres=7))
        bus.meters[index] = meters[-1]

    deploy()
    board.run(_at("2027-02-25T10:00"))
    swap(meters[0], meters[1])  # and the configuration follows only after the month's end
    board.run(_at("2027-03-04T10:00"))
    deploy()
    board.run(_at("2027-04-12T10:00"))
    exchange(2)
    board.run(_at("2027-05-27T10:00"))
    board.state.now_ms += 7 * DAY_MS  # no power
    for cut in ("07-01T00:00:01", "09-01T00:00:02", "10-01T00:00:03", "10-31T02:30"):
        board.run(_at("2027-" + cut))
    swap(meters[1], meters[3])
    deploy()
    board.run(_at("2027-11-28T10:00"))
    meters[3].deaf = True  # it fails, and is exchanged in the next month
    board.run(_at("2027-12-09T10:00"))
    exchange(3)
    board.run(_at("2028-01-20T10:00"))
    if faults := board.faults():
        raise AssertionError(faults[0])
    return meters


def exported_rows(image: Path) -> list[Row]:
    export = ["export", "--flash", str(image), "--period", "month", "--format", "jsonl"]
    lines = subprocess.check_output([sys.executable, "-m", "umbus_tools", *export]).splitlines()
    rows = [json.loads(line, parse_float=Decimal) for line in lines]
    return [
        (row["period"], row["meter"], row["id"], row["reading"], row["consumption"]) for row in rows
    ]


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        meters = live_a_year(Path(folder), "pico-w", 10, 4 * _HOUR_S)
        rows = exported_rows(Path(folder, "flash.img"))
    truth = [row for meter in meters for row in meter.true_rows()]
    yield Figure(
        "month rows that equal the meters' own count",
        f"{len(set(rows) & set(truth))} of {len(truth)}, and {len(rows)} were exported",
        "all",
        sorted(rows) == sorted(truth),
    )
