"""Listens on a TCP port, and gives each client a turn of the port's service."""

import asyncio

from umbus_logger.system.errors import NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.board import Board
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.timekeeper import Timekeeper

_WAITING_CONNECTIONS = 8  # a browser opens six at once
_MOST_CLIENTS = 24
_RETRY_S = 60
_LATELY_S = 30  # an open page asks every few seconds
_REFUSAL_MS = 600
_PAGE_PAUSED = b'{"error": "the page is paused, %s; logging goes on"}'
_PAGE_REFUSAL = (
    b"HTTP/1.1 503 Error\r\nRetry-After: 5\r\nContent-Type: application/json\r\n"
    b"Content-Length: %d\r\n\r\n%s"
)


class Port:
    def __init__(
        self, service: str, number: int, board: "Board", time: "Timekeeper", jobs: "Jobs"
    ) -> None:
        """The row `service` makes an object whose `serve` takes a socket that does not block."""
        self.number = number  # 0 once the port is closed
        self.clients = 0
        self._service = service
        self._board = board
        self._time = time
        self._jobs = jobs
        self._server: Any = None
        self._used_until_s = 0

    def was_used_lately(self) -> bool:
        return self.clients > 0 or self._time.uptime_s() < self._used_until_s

    async def listen(self) -> None:
        """Accepts clients until `close` is called."""
        title = "web page" if self._service == "web" else self._service
        while number := self.number:
            try:
                self._server = await asyncio.start_server(
                    self._accept, self._board.listen_host, number, _WAITING_CONNECTIONS
                )
                print(f"{title}: port {number}")
                if not self.number:
                    self.close()
                await self._server.wait_closed()
            except OSError as error:
                setting = self._service + ".port"
                print(f"{title}: port {number} cannot be opened ({error}); change {setting}")
                await asyncio.sleep(_RETRY_S)
            finally:
                self._server = None  # After a MemoryError, only a collection closes its socket.

    def close(self) -> None:
        self.number = 0
        if self._server:
            self._server.close()

    async def _accept(self, stream: "Any", _: object) -> None:
        self.clients += 1
        try:
            if self.clients <= _MOST_CLIENTS:
                await self._serve(stream.s)
        except OSError:
            pass  # The client has gone, which does the logger no harm.
        finally:
            self.clients -= 1
            self._used_until_s = self._time.uptime_s() + _LATELY_S
            stream.s.close()

    async def _serve(self, socket: "Any") -> None:
        try:
            await self._jobs.run(self._service, lambda server: server.serve(socket))
        except NoRoomError as error:
            # Closing a socket with unread data would wipe out the answer.
            for _ in range(_REFUSAL_MS // 50):
                await asyncio.sleep_ms(50)
                socket.read(256)
            body = _PAGE_PAUSED % str(error).encode()
            if self._service == "web" and self._board.can_send(2 * len(body)):
                socket.write(_PAGE_REFUSAL % (len(body), body))
