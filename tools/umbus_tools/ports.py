"""The master's line and clock on a PC: a serial device, a pty or a TCP gateway."""

import asyncio
import contextlib
import errno
import os
import socket
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

import serial

from umbus_tools.errors import CommandError, UsageError

_TIMEOUT_S = 5
_READ_SIZE = 4096
_OPEN_FAILURES = {
    errno.ENOENT: "no such port; is the converter plugged in?",
    errno.EACCES: "permission denied; on Linux, join the group dialout",
    errno.EBUSY: "in use by another program",
    errno.EAGAIN: "in use by another program",
}
# There pyserial gives only the name, and a port that is in use is "denied".
_WINDOWS_FAILURES = {"FileNotFoundError": errno.ENOENT, "PermissionError": errno.EBUSY}
try:
    from termios import error as _termios_error

    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError, _termios_error)
except ImportError:  # Windows
    _PORT_ERRORS = (OSError,)


class Clock:
    """The PC's finest clock: on Windows, `time.monotonic` moves in steps of 16 ms."""

    def ticks_ms(self) -> int:
        return time.perf_counter_ns() // 1_000_000

    def ticks_diff(self, later: int, earlier: int) -> int:
        return later - earlier

    async def sleep_ms(self, ms: int) -> None:
        due_s = time.perf_counter() + ms / 1000
        await asyncio.sleep(ms / 1000)
        while (left_s := due_s - time.perf_counter()) > 0:  # asyncio may be one such step early
            await asyncio.sleep(left_s)


class PortLostError(CommandError, OSError):
    """The port went away in use. An OSError too, as any line's failure is."""


@contextlib.contextmanager
def _watching(port: str) -> Iterator[None]:
    try:
        yield
    except _PORT_ERRORS as error:
        raise PortLostError(f"{port}: the port was unplugged or closed while in use") from error


def _error_number(error: Exception) -> int:
    named = (number for name, number in _WINDOWS_FAILURES.items() if name in str(error))
    return getattr(error, "errno", None) or next(named, 0)


class SerialLine:
    latency_ms = 30  # USB converters hand bytes over in batches, commonly every 16 ms

    def __init__(self, port: str, baud: int) -> None:
        self._port = port
        # A pty has no parity, and Linux refuses to set one.
        self._has_parity = not os.path.realpath(port).startswith("/dev/pts/")
        try:
            self._serial = serial.Serial(
                port, baud, 8, self._parity(True), 1, 0, write_timeout=_TIMEOUT_S, exclusive=True
            )
        except _PORT_ERRORS as error:
            reason = _OPEN_FAILURES.get(_error_number(error))
            raise CommandError(f"{port}: {reason or f'not a usable serial port ({error})'}")

    def _parity(self, even: bool) -> str:
        return serial.PARITY_EVEN if even and self._has_parity else serial.PARITY_NONE

    def configure(self, baud: int, parity: bool = True) -> None:
        with _watching(self._port):
            self._serial.apply_settings({"baudrate": baud, "parity": self._parity(parity)})

    def write(self, data: bytes) -> None:
        with _watching(self._port):
            self._serial.write(data)

    def read(self) -> bytes:
        with _watching(self._port):
            return self._serial.read(_READ_SIZE)

    def fileno(self) -> int:
        return self._serial.fileno()

    def close(self) -> None:
        self._serial.close()


class SocketLine:
    """A transparent gateway. pyserial's own handler would let Nagle's algorithm delay frames."""

    latency_ms = 60

    def __init__(self, port: str) -> None:
        self._port = port
        try:
            url = urlsplit(port)
            if not url.hostname or not url.port:
                raise ValueError
            self._socket = socket.create_connection((url.hostname, url.port), _TIMEOUT_S)
        except ValueError:
            raise UsageError(f"{port}: a gateway is written socket://HOST:PORT")
        except OSError as error:
            raise CommandError(
                f"{port}: cannot connect ({error.strerror or error}); "
                "is the gateway on, and not in use by another program?"
            )
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)

    def configure(self, baud: int, parity: bool = True) -> None:
        """Does nothing: the gateway's own set-up decides."""

    def write(self, data: bytes) -> None:
        with _watching(self._port):
            self._socket.sendall(data)

    def read(self) -> bytes:
        with _watching(self._port):
            try:
                data = self._socket.recv(_READ_SIZE)
            except BlockingIOError:
                return b""
            if not data:
                raise ConnectionResetError
            return data

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()


def is_gateway(port: str) -> bool:
    return port.startswith("socket://")


@contextlib.contextmanager
def open_line(port: str, baud: int) -> Iterator[SerialLine | SocketLine]:
    """A line on a serial device, a pty or socket://host:port."""
    if "://" in port and not is_gateway(port):
        raise UsageError(f"{port}: a port is a serial device or socket://HOST:PORT")
    with contextlib.closing(
        SocketLine(port) if is_gateway(port) else SerialLine(port, baud)
    ) as line:
        yield line
