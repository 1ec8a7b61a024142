"""A TCP or TLS connection on which no step outlasts its deadline, or blocks unguarded."""

import asyncio
import errno
import select
import socket
import time

from umbus_logger.system.errors import NetworkError
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_IPPROTO_TCP = 6
_QUICK_WAIT_MS = 2  # an answer from the same network is worth a moment's blocking
_SLOW_WAIT_MS = 10
_HANDSHAKE_BYTES = 2500  # the most that one step sends: a certificate, a key and a signature


class Connection:
    def __init__(self, timeout_ms: int, can_send: "Callable[[int], bool]") -> None:
        self._timeout_ms = timeout_ms
        self._can_send = can_send
        self._socket: Any = socket.socket()
        self._stream = self._socket
        self._poller = select.poll()
        self._handshake: Callable | None = None
        self.begin_step()

    def begin_step(self) -> None:
        """Starts the deadline anew."""
        self._started_ms = time.ticks_ms()

    async def open(self, address: object) -> None:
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

    def secure(self, tls_context: "Any", hostname: str, call_blocking: "Callable") -> None:
        """The handshake then happens within the first write."""
        self._poller.unregister(self._socket)
        self._stream = tls_context.wrap_socket(
            self._socket, server_hostname=hostname, do_handshake_on_connect=False
        )
        self._poller.register(self._stream)
        self._handshake = call_blocking

    async def write(self, data: memoryview) -> None:
        self.begin_step()
        while data:
            if not self._can_send(_HANDSHAKE_BYTES if self._handshake else len(data)):
                await self._wait(0)
            elif count := (
                await self._shake_hands(self._handshake, data)
                if self._handshake
                else self._stream.write(data)
            ):
                data = data[count:]
            else:
                while not await self._wait(select.POLLOUT):
                    pass

    def has_input(self) -> bool:
        try:
            return bool(self._events(select.POLLIN, 0))
        except (OSError, ValueError):
            return True  # reading will say what is wrong

    async def wait_for_input(self) -> None:
        while not await self._wait(select.POLLIN):
            pass

    def read_waiting(self, limit: int) -> bytes:
        data = self._stream.read(limit)
        if data == b"":
            raise NetworkError("connection closed by the other side")
        return data or b""

    def close(self) -> None:
        self._stream.close()
        self._socket.close()

    async def _shake_hands(self, call_blocking: "Callable", data: memoryview) -> int | None:
        """One step. The deadline is the other side's, so our own seconds do not count."""
        waited_ms = time.ticks_diff(time.ticks_ms(), self._started_ms)
        count = await start_task(call_blocking(self._stream.write, data))
        self._started_ms = time.ticks_add(time.ticks_ms(), -waited_ms)
        if count:
            self._handshake = None
        return count

    async def _wait(self, wanted: int) -> int:
        """The events that have come, perhaps none. Other tasks get a turn either way."""
        events = self._events(wanted, _QUICK_WAIT_MS)
        if time.ticks_diff(time.ticks_ms(), self._started_ms) > self._timeout_ms:
            raise NetworkError(f"no answer within {self._timeout_ms // 1000} s")
        await asyncio.sleep_ms(0 if events else _SLOW_WAIT_MS)
        return events

    def _events(self, wanted: int, wait_ms: int) -> int:
        self._poller.modify(self._stream, wanted)
        for ready in self._poller.ipoll(wait_ms):
            return ready[1]
        return 0
