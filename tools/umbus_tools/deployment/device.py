"""A board on USB, through mpremote."""

import contextlib
import io
import time
from collections.abc import Iterable, Iterator
from typing import Any

import serial.tools.list_ports
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport
from rich.console import Console
from rich.progress import track

from umbus_tools.errors import CommandError

_MAINTENANCE_FLAG = "/maintenance"  # see main.py
_CONNECT_LIMIT_S = 8
_RECONNECT_LIMIT_S = 30
_CHUNK_BYTES = 1024
_FOLDER = 0x4000
_RESET = "import machine, time; time.sleep_ms(100); machine.reset()"
# mpremote trips over its own assertions and short reads when a board goes away.
_LINK_ERRORS = (TransportError, OSError, SyntaxError, ValueError, AssertionError)


class Device:
    """A board at its prompt. Paths are relative to the root, as in "lib/umbus/link.mpy"."""

    def __init__(self, transport: Any) -> None:
        self.transport = transport

    def evaluate(self, expression: str, modules: str = "os") -> Any:
        self.transport.exec("import " + modules)
        return self.transport.eval(expression)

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

    def digest(self, path: str) -> bytes:
        return self.transport.fs_hashfile("/" + path, "sha256")

    def write(self, path: str, content: bytes) -> None:
        """A cable pulled midway leaves the old file, not half of the new one."""
        folder = ""
        for level in path.split("/")[:-1]:
            folder += "/" + level
            if not self.transport.fs_isdir(folder):
                self.transport.fs_mkdir(folder)
        self.transport.fs_writefile("/upload.new", content, _CHUNK_BYTES)
        self.evaluate(f"os.rename('/upload.new', {'/' + path!r})")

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
def halted(port: str) -> Iterator[Device]:
    """Stops the logger with no watchdog running, and starts it again afterwards."""
    port = _find_port() if port == "auto" else port
    transport = _connect(port, _CONNECT_LIMIT_S, must_exist=True)
    try:
        transport.fs_touchfile(_MAINTENANCE_FLAG)
        if Device(transport).evaluate("'umbus_logger.app' in sys.modules", "sys"):
            # Only a reset stops the watchdog. The flag then keeps main.py from starting it.
            _reset(transport)
            time.sleep(0.5)
            transport = _connect(port, _RECONNECT_LIMIT_S, must_exist=False)
        yield Device(transport)
    except _LINK_ERRORS as error:
        reason = str(error).strip().rpartition("\n")[2][:80]
        raise CommandError(f"{port}: the board stopped answering ({reason}); run the command again")
    finally:
        with contextlib.suppress(*_LINK_ERRORS), contextlib.redirect_stdout(io.StringIO()):
            transport.enter_raw_repl(soft_reset=False, timeout_overall=2)
            transport.fs_rmfile(_MAINTENANCE_FLAG)
        _reset(transport)


def _find_port() -> str:
    ports = sorted(port.device for port in serial.tools.list_ports.comports() if port.vid)
    if len(ports) != 1:  # a second may well be the M-Bus converter
        found = ", ".join(ports) or "none"
        raise CommandError(f"expected one USB serial port, found {found}; name it with --device")
    return ports[0]


def _connect(port: str, limit_s: int, must_exist: bool) -> Any:
    give_up_at = time.monotonic() + limit_s
    transport = None
    while time.monotonic() < give_up_at:
        try:
            # It stays open between tries, since opening resets some boards.
            transport = transport or SerialTransport(port, timeout=2)
            with contextlib.redirect_stdout(io.StringIO()):  # mpremote prints what it heard
                transport.enter_raw_repl(soft_reset=False, timeout_overall=1)
            return transport
        except _LINK_ERRORS as error:
            if transport is None and must_exist:
                raise CommandError(f"{port}: cannot be opened; is it plugged in, and not in use?")
            if isinstance(error, OSError):  # native USB goes away in a reset
                _close(transport)
                transport = None
            time.sleep(0.2)
    _close(transport)
    raise CommandError(
        f"{port}: no MicroPython prompt. Is MicroPython installed? "
        "A logger in battery mode is asleep: press its reset button as this command starts"
    )


def _reset(transport: Any) -> None:
    with contextlib.suppress(*_LINK_ERRORS):
        transport.exec_raw_no_follow(_RESET)
    _close(transport)


def _close(transport: Any) -> None:
    if transport:
        with contextlib.suppress(OSError):
            transport.close()
        transport.serial.close()
