"""Twenty loggers on MicroPython feed one Mosquitto, which is restarted on the way."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from umbus_tools.bench import Figure
from umbus_tools.cli.export import readings_in
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.mosquitto import PROGRAM, Mosquitto
from umbus_tools.host.sites import heat_meters, readings_at, start_logger
from umbus_tools.simulator import Bus, serve

_LOGGERS = 20
_METERS = 10
_INTERVAL_S = 2
_PHASE_S = 20
_OUTAGE_S = 10


def measure() -> Iterator[Figure]:
    if not PROGRAM:
        yield Figure("fleet", "not measured: install Mosquitto")
        return
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        sites = []
        for number in range(_LOGGERS):
            config = {
                "name": f"house-{number}",
                "interval_s": _INTERVAL_S,
                "meters": list(range(1, _METERS + 1)),
                "mqtt": {"host": "127.0.0.1", "port": broker.port},
            }
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            bus = stack.enter_context(serve(Bus(heat_meters(_METERS)), instant=True))
            sites.append((folder, config, bus.url))
        loggers = [start_logger(*site, "--heap", "400k") for site in sites]
        time.sleep(_PHASE_S)
        broker.stop()
        time.sleep(_OUTAGE_S)
        broker.start()
        time.sleep(_PHASE_S)
        for logger in loggers:
            logger.terminate()
        # Stopped in mid-flight, each is started once more to send the rest.
        for logger, site in zip(loggers, sites):
            logger.wait()
            start_logger(*site, "--cycles", 1).wait()
        broker.catch_up()
        logged = {
            (reading.log, reading.seq): [frame.hex().upper() for frame in reading.frames()]
            for folder, _, _ in sites
            for reading in readings_in(read_files(folder / "flash.img"), [])
        }
    arrived = {(reading["log"], reading["seq"]): reading["raw"] for reading in readings_at(broker)}
    repeats = sum(message.topic.endswith("/reading") for message in broker.messages) - len(arrived)
    yield Figure(
        f"{_LOGGERS} loggers of {_METERS} meters every {_INTERVAL_S} s, broker away {_OUTAGE_S} s",
        f"{len(arrived)} of {len(logged)} readings arrived, {repeats} twice",
        "none lost",
        arrived == logged and len({log for log, _ in logged}) == _LOGGERS,
    )
