"""Stands between the network and Microdot, which bounds neither time nor heap by itself."""

import asyncio
import time

from microdot import AsyncBytesIO, Request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.polling.poller import Logger

_MAX_CLIENTS = 4
_MAX_HEAD_BYTES = 2048
_MAX_HEAD_LINES = 40
_MAX_BODY_BYTES = 1536
_REQUEST_LIMIT_MS = 5000
_WRITE_LIMIT_MS = 10_000
_WAIT_MS = 10
_SEND_BYTES = 400


class _RefusedError(Exception):
    """Its argument is the status line, or empty to drop the client without one."""


class _Client:
    def __init__(self, socket: "Any", logger: "Logger") -> None:
        self.has_asked = False
        self.evicted = False
        self.socket = socket
        self._logger = logger
        self._began_ms = time.ticks_ms()
        self._unsent = b""

    async def read_request(self) -> bytes:
        data = b""
        while (head_end := data.find(b"\r\n\r\n")) < 0:
            if len(data) > _MAX_HEAD_BYTES or data.count(b"\n") > _MAX_HEAD_LINES:
                raise _RefusedError("431 Request Header Fields Too Large")
            data += await self._read()
        end = head_end + 4 + _body_length(data[:head_end])
        while len(data) < end:
            data += await self._read()
        self.has_asked = True
        return data[:end]

    async def awrite(self, data: bytes) -> None:
        """Microdot's way to write. Long answers hand in nothing now and then, to give way."""
        self._unsent += data
        if len(self._unsent) >= _SEND_BYTES:
            await self.flush()
            await asyncio.sleep_ms(_WAIT_MS if self._logger.polling else 0)
        elif not data:
            await asyncio.sleep_ms(0)

    async def flush(self) -> None:
        self._began_ms = time.ticks_ms()
        while self._unsent:
            self._unsent = self._unsent[self.socket.write(self._unsent) or 0 :]
            if self._unsent:
                await self._wait(_WRITE_LIMIT_MS, _WAIT_MS)

    async def _read(self) -> bytes:
        while (data := self.socket.read(256)) is None:
            await self._wait(_REQUEST_LIMIT_MS, _WAIT_MS)
        if not data:
            raise _RefusedError("")
        await self._wait(_REQUEST_LIMIT_MS, 0)
        return data

    async def _wait(self, limit_ms: int, pause_ms: int) -> None:
        if self.evicted or time.ticks_diff(time.ticks_ms(), self._began_ms) > limit_ms:
            raise _RefusedError("")
        await asyncio.sleep_ms(pause_ms)


class Server:
    def __init__(self, app: "Any", logger: "Logger") -> None:
        self._app = app
        self._logger = logger
        self._clients: list[_Client] = []

    async def serve(self, stream: "Any", _: object) -> None:
        client = _Client(stream.s, self._logger)
        try:
            if self._make_room():
                self._clients.append(client)
                await self._answer(client)
        except (_RefusedError, OSError, MemoryError):
            pass  # the client's loss, and not the logger's
        finally:
            if client in self._clients:
                self._clients.remove(client)
            stream.s.close()

    def _make_room(self) -> bool:
        """The oldest client that has not asked anything yet gives way to a new one."""
        staying = [client for client in self._clients if not client.evicted]
        if len(staying) < _MAX_CLIENTS:
            return True
        for client in staying:
            if not client.has_asked and len(self._clients) < 2 * _MAX_CLIENTS:
                client.evicted = True
                return True
        return False

    async def _answer(self, client: _Client) -> None:
        try:
            request = await self._parse(await client.read_request())
            response = await self._app.dispatch_request(request)
        except _RefusedError as refusal:
            if refusal.args[0]:
                await client.awrite(f"HTTP/1.0 {refusal.args[0]}\r\n\r\n".encode())
        else:
            self._logger.page_answers += 1
            try:
                await response.write(client)
            finally:
                self._logger.page_answers -= 1
        await client.flush()

    async def _parse(self, data: bytes) -> "Any":
        try:
            return await Request.create(self._app, AsyncBytesIO(data), None, None)
        except (ValueError, IndexError):
            raise _RefusedError("400 Bad Request")


def _body_length(head: bytes) -> int:
    length = 0
    for line in head.lower().split(b"\n"):
        if line.startswith(b"content-length:"):
            if not line[15:].strip().isdigit():
                raise _RefusedError("400 Bad Request")
            length = int(line[15:])
            if length > _MAX_BODY_BYTES:
                raise _RefusedError("413 Content Too Large")
    return length
