"""Takes requests and sends answers, in bounded time and heap, whatever a client does."""

import asyncio
import time

from umbus_logger.layouts import pending
from umbus_logger.network.packets import fill
from umbus_logger.system.errors import ConfigError, MissingLayoutError, NoRoomError
from umbus_logger.web.http import Answer, HttpError, Request, error_answer, json_answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable
    from typing import Any

    from umbus_logger.app.parts import Parts
    from umbus_logger.archive.scheduler import ArchiveScheduler
    from umbus_logger.system.jobs import Jobs

_MAX_CLIENTS = 8
_MAX_LOG_READERS = 2
_MAX_HEAD_BYTES = 2048
_MAX_HEAD_LINES = 40
_REQUEST_LIMIT_MS = 5000
_WRITE_LIMIT_MS = 10_000
_HURRY = 3  # times as soon, while a poll waits for the heap
_WAIT_MS = 10
_SEND_BYTES = 1200
_CHUNK_HEAD_BYTES = 5  # three hex digits and a line's end
# Of the network's buffers, an answer leaves this to the uplink; and a long one, to short ones too.
_SHORT_ANSWER_LEAVES_BYTES = 1000
_LONG_ANSWER_LEAVES_BYTES = 2800
_MOST_MISSING_LAYOUTS = 100  # for one answer
_BUSY = "the logger is busy with other requests; try again"


class _GoneError(Exception):
    """The client has left, is too slow, or has to make room."""


class _Client:
    has_spoken = is_answered = is_evicted = in_chunks = False

    def __init__(
        self, socket: "Any", can_send: "Callable[[int], bool]", must_leave: "Callable[[], bool]"
    ) -> None:
        """If it `must_leave`, a client that is silent or takes nothing is not waited for long."""
        self._must_leave = must_leave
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
        request.body, request.received_ms = data[:length], time.ticks_ms()
        return request

    async def send(
        self, answer: Answer, request: Request | None, give_way: "Callable[[], Awaitable]"
    ) -> None:
        """Sends an answer, or its next part if the request has a `position`.

        A stream goes in chunks where the client takes them, so that it can tell if one is cut.
        """
        buffer = memoryview(bytearray(_CHUNK_HEAD_BYTES + _SEND_BYTES + 2))
        if not self.is_answered:
            self.in_chunks = answer.is_stream() and request is not None and request.takes_chunks
            head = memoryview(answer.head(self.in_chunks))
            self.is_answered = True
            await self._write(head)
        if request and request.method == "HEAD":
            return
        if answer.reads_log:
            self._leaves_bytes = _LONG_ANSWER_LEAVES_BYTES
        for count in fill(buffer[_CHUNK_HEAD_BYTES:-2], answer.pieces):
            end = _CHUNK_HEAD_BYTES + count
            if count and self.in_chunks:
                buffer[:_CHUNK_HEAD_BYTES] = b"%03x\r\n" % count
                buffer[end : end + 2] = b"\r\n"
                await self._write(buffer[: end + 2])
            elif count:
                await self._write(buffer[_CHUNK_HEAD_BYTES:end])
            await give_way()
            if self.is_evicted:
                raise _GoneError
        if self.in_chunks and not (request and request.position):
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
        if self._must_leave():
            limit_ms //= _HURRY
        if self.is_evicted or waited_ms > limit_ms:
            raise _GoneError
        await asyncio.sleep_ms(_WAIT_MS + min(waited_ms >> 3, 100))


class Server:
    def __init__(
        self,
        can_send: "Callable[[int], bool]",
        give_way: "Callable[[], Awaitable]",
        jobs: "Jobs",
        archives: "ArchiveScheduler",
        rehearses: bool,
    ) -> None:
        """A server `rehearses` on a board that cannot work out a layout beside an answer."""
        self._can_send = can_send
        self._give_way = give_way
        self._jobs = jobs
        self._archives = archives
        self._rehearses = rehearses
        self._clients: list[_Client] = []
        self._log_readers = 0

    async def serve(self, socket: "Any") -> None:
        """Answers the one request of a connection."""
        client = _Client(socket, self._can_send, lambda: self._jobs.is_crowded("poll"))
        self._clients.append(client)
        try:
            await self._converse(client, self._evict_silent_client())
        except _GoneError:
            pass
        finally:
            self._clients.remove(client)

    def _evict_silent_client(self) -> bool:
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
            # A request is read even if it is refused: closing on unread data would lose the answer.
            request = await client.read_request()
            if not has_room:
                raise HttpError(503, _BUSY)
            return await self._answer(client, request)
        except HttpError as error:
            answer = error_answer(*error.args)
        except ConfigError as error:
            answer = error_answer(400, str(error))
        except NoRoomError:
            answer = error_answer(503, "the board is short of memory; try again")
        if not client.is_answered:
            await client.send(answer, request, self._give_way)

    async def _answer(self, client: _Client, request: Request) -> None:
        """Gives the request's call as many turns as it needs. Other work gets in between them."""
        jobs, missing_layouts = self._jobs, 0
        row, call = await jobs.run("web.routes", lambda routes: routes.find(request))
        if row == "web.billing":
            await self._archives.update_now()
        while not client.is_answered or request.position:
            try:
                await jobs.run(row, lambda calls: self._take_turn(client, request, calls, call))
            except MissingLayoutError:
                missing_layouts += 1
                if not self._rehearses or missing_layouts > _MOST_MISSING_LAYOUTS:
                    raise
                await pending.wait_for_layout()
            while request.position and jobs.is_crowded("poll"):
                await asyncio.sleep_ms(10 * _WAIT_MS)

    async def _take_turn(self, client: _Client, request: Request, calls: object, call: str) -> None:
        answer = await _call(calls, call, request)
        if answer.decodes and self._rehearses:
            await self._rehearse(answer, request)
            answer = await _call(calls, call, request)
        if answer.reads_log and self._log_readers >= _MAX_LOG_READERS and not client.is_answered:
            raise HttpError(503, _BUSY)
        self._log_readers += answer.reads_log
        try:
            await client.send(answer, request, self._give_way)
        finally:
            self._log_readers -= answer.reads_log

    async def _rehearse(self, answer: Answer, request: Request) -> None:
        """Goes through an answer without sending it, and raises if a layout is missing."""
        position = request.position
        try:
            for piece in answer.pieces:
                if pending.wanted:
                    raise MissingLayoutError
                if not piece:
                    await asyncio.sleep_ms(0)
        except OSError:
            pass  # The answer breaks off, and says why when it is sent.
        finally:
            request.position, answer.pieces = position, ()


async def _call(calls: object, call: str, request: Request) -> Answer:
    try:
        outcome = getattr(calls, call)(request)
        outcome = await outcome if hasattr(outcome, "send") else outcome
    except Exception as error:
        if isinstance(error, (HttpError, ConfigError, NoRoomError, MemoryError)):
            raise
        # No request may restart the logger.
        raise HttpError(500, "internal error: " + type(error).__name__)
    return outcome if isinstance(outcome, Answer) else json_answer(outcome or {"ok": True})


def load(parts: "Parts") -> Server:
    return Server(
        parts.board.can_send, parts.bus.give_way, parts.jobs, parts.archives, parts.is_small
    )
