"""How long the bus and the radio are on in a simulated day on a battery."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from umbus_tools.bench import Figure
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.simulator import Bus
from umbus_tools.virtual_board import DAY_MS, WIFI, Scenario, VirtualBoard

_POWER_PIN = 21
# board, meters, interval in s, wakes an upload, whether the Wi-Fi is there
_CASES = (
    ("esp32", 10, 900, 24, True),
    ("pico-w", 10, 900, 24, True),
    ("esp32", 2, 3600, 24, True),
    ("esp32", 10, 900, 24, False),
)


def measure() -> Iterator[Figure]:
    for name, meters, interval_s, upload_every, has_wifi in _CASES:
        scenario = Scenario(bus_power_pin=_POWER_PIN, wifi_down=() if has_wifi else [(0, DAY_MS)])
        with tempfile.TemporaryDirectory() as folder, best_broker() as broker:
            board = VirtualBoard(Path(folder), name, Bus(heat_meters(meters)), scenario)
            board.install(
                {
                    "interval_s": interval_s,
                    "meters": list(range(1, meters + 1)),
                    "board": {"bus_power_pin": _POWER_PIN},
                    "battery": {"upload_every": upload_every},
                    "wifi": WIFI,
                    "mqtt": {"host": "127.0.0.1", "port": broker.port},
                }
            )
            board.run(DAY_MS)
        # The first wake belongs to the installation; the day counts from the second.
        board.events = [event for event in board.events if event["at_ms"] > 60_000]
        yield Figure(
            f"{name}, {meters} meters every {interval_s} s, upload every {upload_every} wakes"
            + ("" if has_wifi else ", Wi-Fi gone"),
            f"bus on {board.on_ms('bus_power') / 1000:.0f} s a day, "
            f"radio on {board.on_ms('radio') / 1000:.1f} s a day, "
            f"{len(readings_at(broker))} readings delivered",
        )
