"""`umbus demo`: the real firmware in a simulated building, through a broker outage."""

import argparse
import contextlib
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from umbus_logger.billing.consumption import Query
from umbus_logger.billing.periods import Periods
from umbus_logger.billing.rows import period_name
from umbus_logger.clock.zone import Zone
from umbus_tools.deployment import bundle, flash_image, flash_store
from umbus_tools.deployment.micropython import interpreter_command
from umbus_tools.errors import CommandError
from umbus_tools.host.broker import Broker, free_port
from umbus_tools.host.building import building, past_flash
from umbus_tools.host.sites import readings_at, start_logger
from umbus_tools.simulator import Bus, Meter, serve

_BARS = "▁▂▃▄▅▆▇█"
_FLASH_BLOCKS = 512  # as an ESP32 has
_INTERVAL_S = 8
_STEP_LIMIT_S = 40
_SHOWN_KEYS = ("energy", "heat_energy", "volume", "power", "flow_temperature")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keep-running", action="store_true", help="leave the logger and its page up until Ctrl-C"
    )


def run(args: argparse.Namespace) -> int:
    # Whatever is missing is reported now, and not from inside the logger's process.
    interpreter_command()
    bundle.library_files("host")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    meters, config = building()
    flash = past_flash(meters, config)
    bus = Bus(meters)
    with tempfile.TemporaryDirectory() as folder, serve(bus) as served, Broker() as broker:
        config |= _services(broker.port)
        flash_image.create(Path(folder, "flash.img"), flash, _FLASH_BLOCKS)
        with _running_logger(Path(folder), config, served.url) as logger:
            demo = _Demo(meters, broker, logger, Path(folder, "console.txt"))
            demo.introduce(config)
            demo.show_year(flash)
            demo.show_first_cycle()
            demo.show_alarms()
            demo.show_outage()
            demo.sum_up(bus)
            if args.keep_running:
                demo.say(f"Still logging, and the page is up. Ctrl-C ends it.\n{_login(config)}")
                with contextlib.suppress(KeyboardInterrupt):
                    logger.wait()
            else:
                demo.say(f"To look at the page, enter: {_own_name()} demo --keep-running")
    return 0


def _services(broker_port: int) -> dict:
    return {
        "name": "demo",
        "interval_s": _INTERVAL_S,
        "mqtt": {"host": "127.0.0.1", "port": broker_port},
        "web": {"password": secrets.token_hex(4), "port": free_port()},
    }


def _own_name() -> str:
    """After `make demo`, the terminal does not know the command by its bare name."""
    is_unknown = Path(sys.argv[0]).name == "umbus" and not shutil.which("umbus")
    return os.path.relpath(sys.argv[0]) if is_unknown else "umbus"


def _login(config: dict) -> str:
    web = config["web"]
    return f"Web page: http://127.0.0.1:{web['port']}  password: {web['password']}"


@contextlib.contextmanager
def _running_logger(folder: Path, config: dict, port: str) -> Iterator[subprocess.Popen]:
    with start_logger(folder, config, port, "--heap", "400k") as logger:
        try:
            yield logger
        finally:
            logger.terminate()


class _Demo:
    def __init__(
        self, meters: list[Meter], broker: Broker, logger: subprocess.Popen, console: Path
    ) -> None:
        self._meters = meters
        self._broker = broker
        self._logger = logger
        self._logger_console = console
        self._screen = Console(highlight=False)

    def say(self, text: str, style: str = "") -> None:
        self._screen.print(Text(text, style), soft_wrap=True)

    def introduce(self, config: dict) -> None:
        self.say("umbus in a simulated building", "bold")
        self.say(
            "This is the logger's real program, as a board runs it under MicroPython.\n"
            f"Only the bus and its past are simulated: {len(self._meters)} meters at 2400 baud, "
            f"read every {_INTERVAL_S} s.\n{_login(config)}\n"
            f"Broker:   127.0.0.1:{self._broker.port}  topics: umbus/demo/#\n"
        )

    def show_year(self, flash: dict[str, bytes]) -> None:
        """From the archives, as `umbus export --period month` would."""
        with flash_store.opened(flash) as store:
            months = Periods(Zone(store.config["time_zone"]), True)
            last = months.of(int(time.time())) - 1
            span = period_name(months, last - 11).decode(), period_name(months, last).decode()
            rows = store.consumption(Query(months, *span, lambda reading, place: True), [])
        self.say(f"The building's consumption from {span[0]} to {span[1]}:", "bold")
        table = Table("meter", "by month", span[1], "the year", "unit", box=box.SIMPLE_HEAD)
        for name in dict.fromkeys(row.meter for row in rows):
            shown = [row for row in rows if row.meter == name and row.key.decode() in _SHOWN_KEYS]
            first = min(shown, key=lambda row: _SHOWN_KEYS.index(row.key.decode()))
            own = [row.cut for row in rows if (row.meter, row.key) == (name, first.key)]
            used = [Decimal(cut.consumption.decode()) for cut in own]
            bars = "".join(_BARS[int(each / max(used) * (len(_BARS) - 1))] for each in used)
            table.add_row(name, bars, f"{used[-1]:.1f}", f"{sum(used):.1f}", first.unit)
        self._screen.print(table)

    def show_alarms(self) -> None:
        def alarms() -> list[dict]:
            messages = list(self._broker.messages)
            return [json.loads(each.payload) for each in messages if each.topic.endswith("/alarm")]

        self._wait_for(lambda: bool(alarms()))
        for alarm in alarms():
            self.say(f"Alarm: {alarm['meter']}: {alarm['alarm']} ({alarm['detail']})\n", "bold red")

    def show_first_cycle(self) -> None:
        self.say("Reading the meters…", "bold")
        self._wait_for(lambda: len(readings_at(self._broker)) >= len(self._meters))
        self._show(readings_at(self._broker))

    def show_outage(self) -> None:
        self._broker.stop()
        delivered = len(readings_at(self._broker))
        self.say("The broker goes away. The logger reads on, into flash…", "bold yellow")
        last = self._meters[-1]
        sent_before = len(last.sent)
        self._wait_for(lambda: len(last.sent) > sent_before and last.sent[-1][-3] != 0x1F)
        time.sleep(1)
        self._broker.start()
        self.say("The broker is back, and the backlog arrives:", "bold green")
        self._wait_for(lambda: len(readings_at(self._broker)) >= delivered + len(self._meters))
        self._show(readings_at(self._broker)[delivered:])

    def sum_up(self, bus: Bus) -> None:
        seqs = [reading["seq"] for reading in readings_at(self._broker)]
        missing = max(seqs) - min(seqs) + 1 - len(seqs)
        self.say(
            f"{len(seqs)} readings delivered, {missing} missing; "
            f"{bus.frames} requests on the bus, {len(bus.violations)} timing violations."
        )
        if missing or bus.violations:
            raise CommandError("the demo lost readings or broke the bus's rules")

    def _show(self, readings: list[dict]) -> None:
        table = Table("seq", "UTC", "meter", "maker", "id", "values", box=box.SIMPLE_HEAD)
        for reading in readings:
            keys = [key for key in _SHOWN_KEYS if reading["values"].get(key) is not None][:2]
            values = [f"{key} {reading['values'][key]} {reading['units'][key]}" for key in keys]
            identity = (reading["topic"].split("/")[2], reading["manufacturer"], reading["id"])
            cells = (str(reading["seq"]), reading["time"][11:19], *identity, "\n".join(values))
            table.add_row(*map(Text, cells))
        self._screen.print(table)

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        give_up_at = time.monotonic() + _STEP_LIMIT_S
        while not condition():
            if self._logger.poll() is not None or time.monotonic() > give_up_at:
                output = self._logger_console.read_text()[-1500:]
                raise CommandError(f"the logger did not get on. It said:\n{output}")
            time.sleep(0.1)
