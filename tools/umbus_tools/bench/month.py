"""A month in a basement, in virtual time: ten meters, outages, power cuts."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from umbus_tools.bench import Figure
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.simulator import Bus
from umbus_tools.virtual_board import DAY_MS, HOUR_MS, WIFI, Scenario, VirtualBoard

_WIFI_DOWN = [
    (2 * DAY_MS, 5 * DAY_MS),
    (11 * DAY_MS, 11 * DAY_MS + HOUR_MS),
    (20 * DAY_MS, 21 * DAY_MS),
]
_BROKER_DOWN = [(8 * DAY_MS, 9 * DAY_MS), (26 * DAY_MS, 26 * DAY_MS + 6 * HOUR_MS)]
# The longest run between two outlasts the ticks, which wrap after 12.4 days.
_POWER_CUTS_MS = (DAY_MS, 3 * DAY_MS, 8 * DAY_MS + HOUR_MS, 10 * DAY_MS, 25 * DAY_MS, 30 * DAY_MS)
_FLAT_BYTES = 4096


def measure() -> Iterator[Figure]:
    meters = heat_meters(10)
    with tempfile.TemporaryDirectory() as folder, best_broker() as broker:
        board = VirtualBoard(Path(folder), "pico-w", Bus(meters), Scenario(wifi_down=_WIFI_DOWN))
        broker.tamper = lambda data, from_client: (
            None if any(start <= board.state.now_ms < end for start, end in _BROKER_DOWN) else data
        )
        mqtt = {"host": "broker.example", "port": broker.port}
        board.install({"meters": list(range(1, 11)), "wifi": WIFI, "mqtt": mqtt})
        for cut_ms in _POWER_CUTS_MS:
            board.run(cut_ms)
    sent = {frame.hex().upper() for meter in meters for frame in meter.sent}
    readings = readings_at(broker)
    untimed = sum(not reading["time"] for reading in readings)
    lost = sent - {reading["raw"][0] for reading in readings}
    yield Figure(
        "readings at the broker",
        f"{len(readings)} of {len(sent)}, {untimed} without time",
        "all",
        not lost and len(readings) == len(sent),
    )
    longest_run = [
        event["used_bytes"]
        for event in board.reports("heap")
        if _POWER_CUTS_MS[3] < event["at_ms"] < _POWER_CUTS_MS[4]
    ]
    first, last = max(longest_run[:8]), max(longest_run[-8:])
    yield Figure(
        "heap in use over 15 days without a restart, stand-ins included",
        f"{first} bytes at most in the first two days, {last} in the last two",
        "flat",
        last - first < _FLAT_BYTES,
    )
    resets = len(board.reports("halt")) - len(_POWER_CUTS_MS)
    problems = resets + len(board.faults())
    yield Figure(
        "unplanned resets, traps and timing violations", str(problems), "none", not problems
    )
