"""A board on USB, through mpremote."""

import contextlib
import hashlib
import io
import os
import secrets
import struct
import sys
import textwrap
import time
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import serial
from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport
from rich.console import Console
from rich.progress import Progress, track

from umbus_boards.models import NAME_PATH
from umbus_logger.system.timekeeper import is_plausible
from umbus_tools.deployment import blank_boards, usb_ports
from umbus_tools.deployment.waiting import DEFAULT_WAIT_S
from umbus_tools.errors import CommandError

_MAINTENANCE_FLAG = "/maintenance"  # see main.py
_HAND_OVER = "/hand-over"  # likewise
_DRAFT = "upload.new"
_LEAST_WAIT_S = 2  # a board that is there answers within this
_SETTLE_S = 3  # a port that has just appeared may refuse, until the system has set it up
_QUIET_S = 5  # before a silent board is worth a word
_RECONNECT_LIMIT_S = 90  # A board checks its whole pack before it gets to its prompt.
_COMMAND_LIMIT_S = 60
_CATCH_UP_S = 5  # for a board that has shown its prompt to work off what was typed before
_CHUNK_BYTES = 1024
_FOLDER = 0x4000
_RESET = "import machine, time; time.sleep_ms(100); machine.reset()"
_RESET_MS = 400  # from there until the ticks count again, roughly
# One script with the reset, so that the time can never lie on a board that waits at its prompt.
_LEAVE_TIME = """
with open({path!r}, 'wb') as file:
    file.write({content!r})
"""
# Only the interrupted logger knows the uptime with which its untimed readings were stored.
_DATE_READINGS = """
import sys
timekeeper = sys.modules.get('umbus_logger.system.timekeeper')
if getattr(timekeeper, 'running', None) and timekeeper.running[0].untimed_from_seq:
    log, clock = timekeeper.running
    utc_ms = {utc_ms} - clock.uptime_ms()
    try:
        from umbus_logger.clock.step_check import offer_time
    except ImportError:  # The board runs an earlier release.
        from umbus_logger.polling.witnesses import offer_time
    offer_time(log, clock, utc_ms + clock.uptime_ms(), False)
"""
# mpremote trips over its own assertions and short reads when a board goes away.
_LINK_ERRORS = (TransportError, OSError, SyntaxError, ValueError, AssertionError, struct.error)


class _Transport(SerialTransport):
    def enter_raw_repl(self, soft_reset: bool = True, timeout_overall: int = 10) -> None:
        """Enters the raw prompt, and reads past the answers to any earlier tries.

        A slow board answers each try's Ctrl-A, and mpremote would take a late answer for that to
        its next command. The board answers in order, so none follows what it prints for us here.
        """
        super().enter_raw_repl(soft_reset, timeout_overall)
        token = secrets.token_hex(4).encode()
        self.serial.write(b"print('%s', end='')\x04" % token)
        ending = token + b"\x04\x04"
        if not self.read_until(1, ending, timeout_overall=_CATCH_UP_S).endswith(ending):
            raise TransportError("could not enter raw repl")

    def exec_raw(self, command: Any, timeout: int = _COMMAND_LIMIT_S, **options: Any) -> Any:
        """Waits longer than mpremote, as checking the pack keeps a slow board silent for long."""
        return super().exec_raw(command, timeout, **options)

    def read_until(
        self, *arguments: Any, timeout_overall: int | None = None, **options: Any
    ) -> Any:
        """mpremote's own never ends while a board keeps sending, as an empty ESP32 does."""
        if timeout_overall is None:
            return super().read_until(*arguments, **options)
        heard, give_up_at = b"", time.monotonic() + timeout_overall
        while not heard.endswith(arguments[1]) and time.monotonic() < give_up_at:
            if self.is_pty or self.serial.in_waiting:
                heard += self.serial.read(1)
            else:
                time.sleep(0.01)
        return heard


class Device:
    """A board at its prompt. Paths are relative to the root, as in "log/state.json"."""

    def __init__(self, transport: Any) -> None:
        self.transport = transport

    def evaluate(self, expression: str, modules: str = "os") -> Any:
        self.transport.exec("import " + modules)
        return self.transport.eval(expression)

    def execute(self, script: str) -> str:
        """Returns what it prints."""
        return self.transport.exec(script).decode().strip()

    def exists(self, path: str) -> bool:
        return self.transport.fs_exists("/" + path)

    def sizes(self, folder: str, recursive: bool = True) -> dict[str, int]:
        """Of the files in a folder, which need not exist."""
        if folder and not self.transport.fs_isdir("/" + folder):
            return {}
        sizes = {}
        for entry in self.transport.fs_listdir("/" + folder):
            path = f"{folder}/{entry.name}".lstrip("/")
            if not entry.st_mode & _FOLDER:
                sizes[path] = entry.st_size
            elif recursive:
                sizes |= self.sizes(path)
        return sizes

    def read(self, path: str) -> bytes:
        return bytes(self.transport.fs_readfile("/" + path, _CHUNK_BYTES))

    def holds(self, path: str, content: bytes) -> bool:
        """Whether the file is there, can be read, and has this content."""
        if not self.exists(path) or self.transport.fs_stat("/" + path).st_size != len(content):
            return False
        try:
            digest = self.transport.fs_hashfile("/" + path, "sha256")
        except TransportExecError:
            return False
        return digest == hashlib.sha256(content).digest()

    def write(self, path: str, content: bytes) -> None:
        """A cable pulled midway leaves the old file, not half of the new one."""
        folder = ""
        for level in path.split("/")[:-1]:
            folder += "/" + level
            if not self.transport.fs_isdir(folder):
                self.transport.fs_mkdir(folder)
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task(f"Copying {path}", total=len(content))
            self.transport.fs_writefile(
                "/" + _DRAFT,
                content,
                _CHUNK_BYTES,
                lambda done, _: bar.update(task, completed=done),
            )
        if not self.holds(_DRAFT, content):
            self.discard_draft()
            raise CommandError(f"{path} arrived damaged; check the cable and run the command again")
        self.evaluate(f"os.rename({'/' + _DRAFT!r}, {'/' + path!r})")

    def discard_draft(self) -> None:
        """What an interrupted `write` has left."""
        if self.exists(_DRAFT):
            self.remove(_DRAFT)

    def remove(self, path: str) -> None:
        """And the folders that this leaves empty: one could hide a package of the same name."""
        self.transport.fs_rmfile("/" + path)
        while (path := path.rpartition("/")[0]) and not self.transport.fs_listdir("/" + path):
            self.transport.fs_rmdir("/" + path)


def progress(paths: Iterable[str], title: str) -> Iterable[str]:
    console = Console(stderr=True)
    return track(
        list(paths), title, console=console, transient=True, disable=not console.is_terminal
    )


@contextlib.contextmanager
def halted(port: str, wait_s: int = DEFAULT_WAIT_S) -> Iterator[Device]:
    """Stops the logger with no watchdog running, and starts it again with this PC's time."""
    transport = _connect(port, max(wait_s, _LEAST_WAIT_S), announce=True)
    usb_id = usb_ports.usb_id(transport.device_name)
    try:
        transport.fs_touchfile(_MAINTENANCE_FLAG)
        if transport.fs_exists(_HAND_OVER):  # main.py was interrupted before it took it
            transport.fs_rmfile(_HAND_OVER)
        _date_readings(transport)
        if transport.fs_exists(NAME_PATH) or _runs_logger(transport):
            # Only a reset stops the watchdog, which outlives even mpremote's soft reset.
            # The flag then keeps main.py from starting it.
            _reset(transport)
            time.sleep(0.5)
            transport = _connect(port, _RECONNECT_LIMIT_S, announce=False, only=usb_id)
        yield Device(transport)
    except _LINK_ERRORS as error:
        raise CommandError(
            f"{transport.device_name}: mpremote failed ({_reason(error)}); run the command again"
        )
    finally:
        takes_time = False
        with contextlib.suppress(*_LINK_ERRORS), contextlib.redirect_stdout(io.StringIO()):
            transport.enter_raw_repl(soft_reset=False, timeout_overall=2)
            transport.fs_rmfile(_MAINTENANCE_FLAG)
            takes_time = _runs_logger(transport)
        _reset(transport, _time_script() if takes_time else "")


def _runs_logger(transport: Any) -> bool:
    """One that takes a time at its start. Any other main.py would leave it lying there."""
    if not transport.fs_exists("/main.py"):
        return False
    return bool(transport.eval(f"{_HAND_OVER.encode()!r} in open('/main.py', 'rb').read()"))


def _date_readings(transport: Any) -> None:
    if is_plausible(int(time.time())):
        with contextlib.suppress(TransportExecError):  # they stay untimed
            transport.exec(_DATE_READINGS.format(utc_ms=time.time_ns() // 1_000_000))


def _time_script() -> str:
    if not is_plausible(int(time.time())):
        print("umbus: warning: this PC's clock is wrong; the logger gets no time", file=sys.stderr)
        return ""
    utc_ms = b"%d" % (time.time_ns() // 1_000_000 + _RESET_MS)
    return _LEAVE_TIME.format(path=_HAND_OVER, content=b"%s %08x" % (utc_ms, zlib.crc32(utc_ms)))


def _connect(port: str, limit_s: int, announce: bool, only: usb_ports.UsbId = None) -> Any:
    """Native USB vanishes at a reset and in sleep, and may come back under another name."""
    started_at = time.monotonic()
    transport, reason, heard = None, "", io.StringIO()
    while (waited_s := time.monotonic() - started_at) < limit_s:
        # It stays open between tries, since opening resets some boards.
        transport = transport or _open(port, only)
        if announce and (not transport or waited_s > _QUIET_S):
            where = "on USB" if port == "auto" else f"at {port}"
            print(f"Waiting up to {limit_s} s for a board {where}…", file=sys.stderr)
            announce = False
        try:
            if transport:
                with contextlib.redirect_stdout(heard):  # mpremote prints what it heard
                    transport.enter_raw_repl(soft_reset=False, timeout_overall=1)
                return transport
        except _LINK_ERRORS as error:
            reason, name = _reason(error), transport.device_name
            blank = blank_boards.surely_blank(name, usb_ports.usb_id(name), heard.getvalue())
            if blank or isinstance(error, OSError):
                _close(transport)
                transport = None
            if blank:
                raise CommandError(blank)
        time.sleep(0.1)
    _close(transport)
    raise CommandError(_no_prompt(port, transport, reason, heard.getvalue()))


def _no_prompt(port: str, transport: Any, reason: str, heard: str) -> str:
    asleep = (
        "A logger in battery mode is asleep: "
        "press its reset button, or give --wait more than its interval."
    )
    if not transport:
        return blank_boards.pico_in_boot_mode() or (
            f"{port}: no such USB serial port. Is the board plugged in, by a cable that carries "
            f"data? {asleep}"
        )
    name = transport.device_name
    return (
        f"{name}: no MicroPython prompt (mpremote: {reason}). {asleep} Is MicroPython installed?"
        + blank_boards.silent_advice(name, usb_ports.usb_id(name), heard)
    )


def _open(port: str, only: usb_ports.UsbId) -> Any:
    """None while the port is not there."""
    give_up_at = time.monotonic() + _SETTLE_S
    while name := usb_ports.find(port, only):
        try:
            return _Transport(name, timeout=2)
        except _LINK_ERRORS as error:
            if time.monotonic() > give_up_at:
                raise CommandError(
                    f"{name}: cannot be opened (mpremote: {_reason(error)}{_refusal(name)}); "
                    "is it a board's port, yours to use, and not in use?"
                )
            time.sleep(0.2)
    return None


def _refusal(port: str) -> str:
    """The system's reason, which mpremote drops."""
    try:
        serial.serial_for_url(port, exclusive=True).close()
    except (OSError, ValueError) as error:
        return f"; {error}"
    return ""


def _reason(error: Exception) -> str:
    """Of a board's traceback, the last line. A failed file operation comes as a number and path."""
    if type(error) is not serial.SerialException and getattr(error, "errno", None):
        return f"{os.strerror(error.errno)}: {error.strerror}"  # type: ignore[attr-defined]
    return str(error).strip().rpartition("\n")[2][:160] or type(error).__name__


def _reset(transport: Any, script: str = "") -> None:
    """A `script` comes first. If it fails, there is a reset all the same."""
    if script:
        script = f"try:{textwrap.indent(script, '    ')}except OSError:\n    pass\n"
    with contextlib.suppress(*_LINK_ERRORS):
        transport.exec_raw_no_follow(script + _RESET)
    _close(transport)


def _close(transport: Any) -> None:
    if transport:
        with contextlib.suppress(OSError):
            transport.close()
        transport.serial.close()
