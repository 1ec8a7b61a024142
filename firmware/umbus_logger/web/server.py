"""Takes requests and sends answers, in bounded time and heap, whatever a client does."""

import asyncio
import time

from umbus_logger.network.packets import fill
from umbus_logger.system.memory import on_fresh_stack
from umbus_logger.web.http import HttpError, Request, error_answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable
    from typing import Any

    from umbus_logger.web.http import Answer

_MAX_CLIENTS = 8
_MAX_LOG_READERS = 2
_MAX_HEAD_BYTES = 2048
_MAX_HEAD_LINES = 40
_REQUEST_LIMIT_MS = 5000
_WRITE_LIMIT_MS = 10_000
_WAIT_MS = 10
_SEND_BYTES = 1200
_CHUNK_HEAD_BYTES = 5  # three hex digits and a line's end
# Of the network's buffers, an answer leaves this to the uplink; and a long one, to short ones too.
_SHORT_ANSWER_LEAVES_BYTES = 1000
_LONG_ANSWER_LEAVES_BYTES = 2800
_NO_MEMORY = (  # takes none to send
    b"HTTP/1.1 503 Error\r\nRetry-After: 2\r\nContent-Type: application/json\r\n"
    b'Content-Length: 52\r\n\r\n{"error": "the board is short of memory; try again"}'
)


class _GoneError(Exception):
    """The client has left, is too slow, or has to make room."""


class _Client:
    def __init__(self, socket: "Any", can_send: "Callable[[int], bool]") -> None:
        self.has_spoken = self.is_answered = False
        self.is_evicted = False
        self._socket = socket
        self._can_send = can_send
        self._began_ms = time.ticks_ms()
        self._leaves_bytes = _SHORT_ANSWER_LEAVES_BYTES

    async def read_request(self) -> Request:
        data = head_is_whole = b""
        while not head_is_whole:
            data += await self._read()
            head, head_is_whole, body = data.partition(b"\r\n\r\n")
            if len(head) > _MAX_HEAD_BYTES or head.count(b"\n") > _MAX_HEAD_LINES:
                raise HttpError(431, "the request's head is too long")
        request = Request(head)
        length, data = request.body_length(), body
        while len(data) < length:
            data += await self._read()
        request.body = data[:length]
        return request

    async def send(
        self, answer: "Answer", request: Request | None, give_way: "Callable[[], Awaitable]"
    ) -> None:
        """In chunks where the client takes them: only so can it tell a cut stream from a whole."""
        in_chunks = answer.is_stream() and request is not None and request.takes_chunks
        buffer = memoryview(bytearray(_CHUNK_HEAD_BYTES + _SEND_BYTES + 2))
        head = memoryview(answer.head(in_chunks))
        self.is_answered = True
        await self._write(head)
        if request and request.method == "HEAD":
            return
        if answer.reads_log:
            self._leaves_bytes = _LONG_ANSWER_LEAVES_BYTES
        for count in fill(buffer[_CHUNK_HEAD_BYTES:-2], answer.pieces):
            end = _CHUNK_HEAD_BYTES + count
            if count and in_chunks:
                buffer[:_CHUNK_HEAD_BYTES] = b"%03x\r\n" % count
                buffer[end : end + 2] = b"\r\n"
                await self._write(buffer[: end + 2])
            elif count:
                await self._write(buffer[_CHUNK_HEAD_BYTES:end])
            await give_way()
            if self.is_evicted:
                raise _GoneError
        if in_chunks:
            await self._write(memoryview(b"0\r\n\r\n"))

    async def _write(self, data: memoryview) -> None:
        self._began_ms = time.ticks_ms()
        while True:
            if self._can_send(len(data) + self._leaves_bytes):
                data = data[self._socket.write(data) or 0 :]
            if not data:
                return
            await self._wait(_WRITE_LIMIT_MS)

    async def _read(self) -> bytes:
        while (data := self._socket.read(400)) is None:
            await self._wait(_REQUEST_LIMIT_MS)
        if not data:
            raise _GoneError
        self.has_spoken = True
        return data

    async def _wait(self, limit_ms: int) -> None:
        waited_ms = time.ticks_diff(time.ticks_ms(), self._began_ms)
        if self.is_evicted or waited_ms > limit_ms:
            raise _GoneError
        await asyncio.sleep_ms(_WAIT_MS + min(waited_ms >> 3, 100))


class Server:
    def __init__(
        self,
        can_send: "Callable[[int], bool]",
        answer: "Callable[[Request], Awaitable[Answer]]",
        give_way: "Callable[[], Awaitable]",
        find_heap: "Callable[[str], object]",
    ) -> None:
        """`find_heap` pauses a service that ranks below the one named, for the next request."""
        self._find_heap = find_heap
        self._can_send = can_send
        self._answer = answer
        self._give_way = give_way
        self._clients: list[_Client] = []
        self._log_readers = 0

    def close(self) -> None:
        for client in self._clients:
            client.is_evicted = True

    async def serve(self, socket: "Any") -> None:
        client = _Client(socket, self._can_send)
        self._clients.append(client)
        try:
            if len(self._clients) <= 3 * _MAX_CLIENTS:
                await self._converse(client, self._make_room())
        except _GoneError:
            pass
        except MemoryError:
            if not client.is_answered and self._can_send(len(_NO_MEMORY)):
                socket.write(_NO_MEMORY)
            if len(self._clients) == 1:  # or it is enough that they come one at a time
                self._find_heap("web")
        finally:
            self._clients.remove(client)

    def _make_room(self) -> bool:
        """The oldest client that has not said anything yet gives way to a new one."""
        staying = [client for client in self._clients if not client.is_evicted]
        if len(staying) <= _MAX_CLIENTS:
            return True
        for client in staying[:-1]:
            if not client.has_spoken:
                client.is_evicted = True
                return True
        return False

    async def _converse(self, client: _Client, has_room: bool) -> None:
        request = None
        try:
            # Read even if it is refused: closing on unread data would wipe out the answer.
            request = await client.read_request()
            answer = await self._answer(request) if has_room else None
            if not answer or answer.reads_log and self._log_readers >= _MAX_LOG_READERS:
                raise HttpError(503, "the logger is busy with other requests; try again")
        except HttpError as error:
            answer = error_answer(*error.args)
        self._log_readers += answer.reads_log
        try:
            await on_fresh_stack(client.send(answer, request, self._give_way))
        finally:
            self._log_readers -= answer.reads_log
