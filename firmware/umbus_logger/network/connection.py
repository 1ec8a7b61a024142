"""A TCP or TLS connection on which no step blocks the event loop or outlasts its deadline."""

import asyncio
import errno
import select
import socket
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_IPPROTO_TCP = 6
_QUICK_WAIT_MS = 2  # an answer from the same network is worth a moment's blocking
_SLOW_WAIT_MS = 10


class NetworkError(Exception):
    """The text says what failed, and holds no secret."""


class Connection:
    def __init__(self, timeout_ms: int) -> None:
        self._timeout_ms = timeout_ms
        self._socket: Any = socket.socket()
        self._stream = self._socket
        self._poller = select.poll()
        self.begin_step()

    def begin_step(self) -> None:
        """Starts the deadline anew."""
        self._started_ms = time.ticks_ms()

    async def open(self, address: object, tls_context: "Any", hostname: str) -> None:
        self._socket.setblocking(False)
        try:
            self._socket.connect(address)
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                raise
        self._poller.register(self._socket)
        while not (events := await self._wait(select.POLLOUT)):
            pass
        if events != select.POLLOUT:
            raise NetworkError("connection refused")
        try:
            self._socket.setsockopt(_IPPROTO_TCP, getattr(socket, "TCP_NODELAY", 1), 1)
        except OSError:
            pass  # only slower without it
        if tls_context:
            self._poller.unregister(self._socket)
            # The handshake then happens within the first write, and under its deadline.
            self._stream = tls_context.wrap_socket(
                self._socket, server_hostname=hostname, do_handshake_on_connect=False
            )
            self._poller.register(self._stream)

    async def write(self, data: bytes) -> None:
        self.begin_step()
        rest = memoryview(data)
        while len(rest := rest[self._stream.write(rest) or 0 :]):
            await self._wait(select.POLLOUT)

    def has_input(self) -> bool:
        try:
            self._poller.modify(self._stream, select.POLLIN)
            return bool(self._poller.poll(0))
        except (OSError, ValueError):
            return True  # reading will say what is wrong

    def read_waiting(self, limit: int) -> bytes:
        data = self._stream.read(limit)
        if data == b"":
            raise NetworkError("connection closed by the other side")
        return data or b""

    async def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if chunk := self.read_waiting(count - len(data)):
                data += chunk
            else:
                await self._wait(select.POLLIN)
        return data

    def close(self) -> None:
        self._stream.close()
        self._socket.close()

    async def _wait(self, wanted: int) -> int:
        """The events that have come, perhaps none. Other tasks get a turn either way."""
        self._poller.modify(self._stream, wanted)
        ready = self._poller.poll(_QUICK_WAIT_MS)
        if time.ticks_diff(time.ticks_ms(), self._started_ms) > self._timeout_ms:
            raise NetworkError(f"no answer within {self._timeout_ms // 1000} s")
        await asyncio.sleep_ms(0 if ready else _SLOW_WAIT_MS)
        return ready[0][1] if ready else 0
