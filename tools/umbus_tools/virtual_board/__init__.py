"""A board made of MicroPython's unix port and stand-ins for `machine`, `network` and `time`.

It runs the boot.py, main.py, loader and pack that `umbus deploy` installs, from real littlefs,
against the simulator. Time is virtual, so days pass in seconds. A reset kills the process.
"""

import calendar
import functools
import json
import os
import socket
import subprocess
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, Any

from umbus_boards.models import BOARDS
from umbus_tools.deployment import bundle, flash_image
from umbus_tools.deployment.micropython import (
    compile_module,
    compile_package,
    interpreter_command,
    package_folder,
    write_tree,
)
from umbus_tools.errors import CommandError
from umbus_tools.simulator import Bus

Spans = Sequence[tuple[int, int]]  # from and to, in ms since the scenario began

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
WIFI = {"ssid": "basement", "password": "wifi-secret"}
_PICO_RTC_AT_BOOT_MS = 1_609_459_200_000  # 2021-01-01
_FLASH_BLOCKS = {"pico-w": flash_image.PICO_W_BLOCKS, "pico2-w": 640}
_ESP32_FLASH_BLOCKS = 512
_ESP32_PROGRAM_BYTES = 32
_NEVER_MS = 1 << 50


@dataclass
class Scenario:
    """What happens around the board."""

    start_utc_s: int = 1_800_000_123  # 2027-01-15T08:02:03Z
    first_tick: int = (1 << 30) - 20_000  # the ticks wrap 20 s after each start
    wifi: Sequence[str] = tuple(WIFI.values())
    wifi_down: Spans = ()
    dns_down: Spans = ()
    first_dns_down: Spans = ()  # only the port's own look-up knows the second
    clients_stall: Spans = ()  # those that connect meanwhile never acknowledge anything
    handshake_ms: int = 11_000  # of TLS, as with a P-384 chain and a client certificate on a Pico W
    ntp_down: Spans = ()
    ntp_zero: Spans = ()  # the time server answers, with a time of zero
    clock_steps: Sequence[tuple[int, int]] = ()  # from this ms on, the server is that many s ahead
    wrong_answers: Sequence[tuple[int, int]] = ()  # the first from this ms on is so many s ahead
    sleep_drift_percent: int = 0  # by which an ESP32's RTC gains in deep sleep
    button_pressed: Spans = ()
    psram_bytes: int = 15_000  # of a classic ESP32: just enough for Wi-Fi, and too little for TLS
    adc_mv: int = 1850
    bus_power_pin: int | None = None  # meters answer only a second after it has gone high
    prelude: str = ""  # MicroPython code to run between boot.py and main.py
    interrupted_import: str = ""  # a module at whose first import from the pack Ctrl-C strikes
    keeps_journal: bool = False  # of each program and erase of the flash


@dataclass
class _Retained:
    """What outlives the process."""

    now_ms: int = 0
    reset_cause: str = "power_on"
    rtc_offset_ms: int = 0
    rtc_memory: str = ""
    held: list[int] = field(default_factory=list)


class VirtualBoard:
    def __init__(
        self,
        folder: Path,
        name: str,
        bus: Bus,
        scenario: Scenario | None = None,
        heap: str = "400k",
    ) -> None:
        self.name = name
        self.bus = bus
        self.scenario = scenario or Scenario()
        self.image = folder / "flash.img"
        self.console = folder / "console.txt"
        self.events: list[dict] = []  # all that the stand-ins report, but frames and erases
        self.erases: Counter[int] = Counter()  # by block
        self.journal: list[dict] = []  # if the scenario keeps one
        self.state = _Retained()
        self._heap = heap
        self._powered_since_ms: int | None = None
        self._pause_ms = _NEVER_MS
        self._running: tuple[subprocess.Popen, IO[bytes]] | None = None
        self._stand_ins = folder / "stand_ins"
        write_tree(self._stand_ins, _compile_stand_ins())
        self.flash({})

    def flash(self, files: dict[str, bytes]) -> None:
        if self.name in _FLASH_BLOCKS:
            flash_image.create(self.image, files, _FLASH_BLOCKS[self.name])
        else:
            flash_image.create(self.image, files, _ESP32_FLASH_BLOCKS, _ESP32_PROGRAM_BYTES)

    def install(self, config: dict, extra_files: dict[str, bytes] | None = None) -> None:
        """The same files as a deployment, without its wait."""
        files = _board_files(self.name) | {"config.json": json.dumps(config).encode()}
        self.flash(files | (extra_files or {}))

    def run(self, until_ms: int) -> None:
        """Runs through resets and sleeps up to this moment, at which the power fails."""
        self._go_on(_NEVER_MS, until_ms)
        self.state = _Retained(until_ms)

    def run_for(self, duration_ms: int) -> None:
        """Then time stands still, with the sockets open, until the next run or `power_off`."""
        self._go_on(self.state.now_ms + duration_ms, _NEVER_MS)

    def power_off(self) -> None:
        if self._running:
            self.kill(*self._running)
            self._running = None

    def start(
        self, stop_ms: int, speed: int = 0, **streams: Any
    ) -> tuple[subprocess.Popen, IO[bytes]]:
        """Boots. A `speed` ties virtual time to real time, and leaves a prompt after main.py."""
        port, chip = BOARDS[self.name].port, BOARDS[self.name].chip
        if port == "rp2":
            self.state.rtc_offset_ms = _PICO_RTC_AT_BOOT_MS - self.state.now_ms
        elif self.state.reset_cause == "power_on":
            self.state.rtc_offset_ms = -self.state.now_ms
        ours, theirs = socket.socketpair()
        script = ["-c", "import power_on; power_on.run_main()", str(theirs.fileno())]
        with ours, theirs:
            process = subprocess.Popen(
                interpreter_command(self._heap) + ["-i"] * bool(speed) + script,
                pass_fds=[theirs.fileno()],
                env={**os.environ, "MICROPYPATH": f".frozen:{self._stand_ins}"},
                stderr=subprocess.STDOUT,
                **streams,
            )
            link = ours.makefile("rwb", buffering=0 if speed else -1)
        setup = asdict(self.scenario) | asdict(self.state) | {"stop_ms": stop_ms, "speed": speed}
        setup["pause_ms"] = self._pause_ms
        psram = " with SPIRAM" if self.name == "esp32" and self.scenario.psram_bytes else ""
        setup |= {"board": self.name, "port": port, "machine": f"Virtual board{psram} with {chip}"}
        _send(link, setup | {"image": str(self.image)})  # type: ignore[arg-type]
        return process, link  # type: ignore[return-value]

    def serve(self, link: IO[bytes]) -> bool:
        """Handles one report from the stand-ins. False once the board has halted or paused."""
        line = link.readline()
        if not line:
            raise CommandError("the board is at its prompt:\n" + self.console.read_text()[-2000:])
        event = json.loads(line)
        self.state.now_ms = event["at_ms"]
        if self.scenario.keeps_journal and event["kind"] in ("program", "erase"):
            self.journal.append(event)
        match event["kind"]:
            case "program":
                pass
            case "transmit":
                _send(link, self._transmit(event))
            case "timegm":
                _send(link, calendar.timegm(event["fields"]))
            case "erase":
                self.erases[event["block"]] += 1
            case "pin" if event["pin"] == self.scenario.bus_power_pin:
                self._powered_since_ms = event["at_ms"] if event["high"] else None
                self.events.append(event | {"kind": "bus_power", "on": event["high"]})
            case "pause":
                return False
            case "halt":
                self._halt(event)
                return False
            case _:
                self.events.append(event)
        return True

    def kill(self, process: subprocess.Popen, link: IO[bytes]) -> None:
        process.kill()
        process.wait()
        link.close()

    def reports(self, kind: str) -> list[dict]:
        return [event for event in self.events if event["kind"] == kind]

    def faults(self) -> list[str]:
        """Each trap that the firmware fell into, and each rule of the bus that it broke."""
        return [event["text"] for event in self.reports("trap")] + self.bus.violations

    def on_ms(self, kind: str) -> int:
        """For how long the "radio" or the "bus_power" has been on in all."""
        total_ms, since_ms = 0, None
        for event in self.events:
            if event["kind"] in (kind, "halt"):
                total_ms += 0 if since_ms is None else event["at_ms"] - since_ms
                since_ms = event["at_ms"] if event.get("on") else None
        return total_ms

    def _go_on(self, pause_ms: int, stop_ms: int) -> None:
        self._pause_ms = pause_ms
        try:
            while self.state.now_ms < min(pause_ms, stop_ms):
                if self._running:
                    _send(self._running[1], [pause_ms, stop_ms])
                else:
                    with self.console.open("ab") as console:
                        streams = {"stdin": subprocess.DEVNULL, "stdout": console}
                        self._running = self.start(stop_ms, 0, **streams)
                state = self.state
                while self.serve(self._running[1]):
                    pass
                if self.state is not state:  # it has halted
                    self.power_off()
        except BaseException:
            self.power_off()
            raise
        finally:
            self._pause_ms = _NEVER_MS

    def _transmit(self, event: dict) -> list[tuple[int, int]]:
        since_ms = self._powered_since_ms
        is_up = since_ms is not None and event["at_ms"] >= since_ms + 1000
        if self.scenario.bus_power_pin is not None and not is_up:
            self.events.append({"kind": "trap", "text": "a frame on an unpowered bus"})
            return []
        data, start_us = bytes.fromhex(event["data"]), event["at_ms"] * 1000
        heard = self.bus.transmit(data, start_us, event["baud"], event["parity"])
        return [(-(-arrival_us // 1000), byte) for arrival_us, byte in heard]

    def _halt(self, event: dict) -> None:
        self.events.append(event)
        self._powered_since_ms = None
        pin, held = self.scenario.bus_power_pin, event.get("held", [])
        if event["cause"] == "deep_sleep" and pin is not None and pin not in held:
            self.events.append({"kind": "trap", "text": "the bus power pin floats in deep sleep"})
        counted_ms = event.get("duration_ms", 0)
        slept_ms = counted_ms * 100 // (100 + self.scenario.sleep_drift_percent)
        rtc_offset_ms = event["rtc_offset_ms"] + counted_ms - slept_ms
        self.state = _Retained(
            event["at_ms"] + slept_ms, event["cause"], rtc_offset_ms, event["rtc_memory"], held
        )


def _send(link: IO[bytes], message: object) -> None:
    link.write(json.dumps(message).encode() + b"\n")
    link.flush()


@functools.cache
def _board_files(name: str) -> dict[str, bytes]:
    return bundle.board_files(name)


@functools.cache
def _compile_stand_ins() -> dict[str, bytes]:
    sources = [
        *Path(__file__).with_name("stand_ins").glob("*.py"),
        package_folder("umbus_boards") / "host.py",
    ]
    return compile_package("umbus") | {
        f"{source.stem}.mpy": compile_module(source, source.name) for source in sources
    }
