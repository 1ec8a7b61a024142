"""A TCP port whose service takes heap only while it has clients."""

import asyncio
import gc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.system.timekeeper import Timekeeper

_WAITING_CONNECTIONS = 8  # a browser opens six at once
_RETRY_S = 60
_LINGER_S = 30  # an open page asks every few seconds
_REFUSAL_MS = 600


class Port:
    def __init__(
        self, time: "Timekeeper", wake: "Callable[[], None]", refusal: "Callable[[], bytes]"
    ) -> None:
        """`wake` has the service started if there is room. If not, a client gets `refusal`."""
        self.number: int | None = None  # while it listens, or tries to
        self._server: Any = None
        self._time = time
        self._wake = wake
        self._refusal = refusal
        self._service: Any = None
        self._clients = 0
        self._wanted_until_s = 0

    def has_clients(self) -> bool:
        return self._clients > 0

    def is_wanted(self) -> bool:
        return self._clients > 0 or self._time.uptime_s() < self._wanted_until_s

    async def listen(self, title: str, setting: str, host: str, number: int) -> None:
        """Until it is closed."""
        self.number = number
        while self.number:
            try:
                self._server = await asyncio.start_server(
                    self._accept, host, number, _WAITING_CONNECTIONS
                )
                print(f"{title}: port {number}")
                if not self.number:
                    self.close()
                await self._server.wait_closed()
            except OSError as error:
                print(f"{title}: port {number} cannot be opened ({error}); change {setting}")
                await asyncio.sleep(_RETRY_S)
            except MemoryError:
                # It ends asyncio's server, whose socket only a collection closes.
                self._server = None
                await asyncio.sleep(1)
                gc.collect()

    def close(self) -> None:
        self.number = None
        if self._server:
            self._server.close()

    async def host(self, service: "Any") -> None:
        """Until it is cancelled, `service.serve` gets each client's socket. Then `close` ends them.

        The socket does not block, and is closed afterwards.
        """
        self._service = service
        try:
            await asyncio.Event().wait()
        finally:
            self._service = None
            service.close()

    async def _accept(self, stream: "Any", _: object) -> None:
        self._clients += 1
        try:
            if not self._service:
                self._wake()
                await asyncio.sleep_ms(0)
            await (self._service.serve if self._service else self._refuse)(stream.s)
        except (OSError, MemoryError):
            pass  # the client's loss, and not the logger's
        finally:
            self._clients -= 1
            self._wanted_until_s = self._time.uptime_s() + _LINGER_S
            stream.s.close()

    async def _refuse(self, socket: "Any") -> None:
        """Reads what comes first: closing on unread data would wipe out the answer."""
        for _ in range(_REFUSAL_MS // 50):
            await asyncio.sleep_ms(50)
            socket.read(256)
        if refusal := self._refusal():
            socket.write(refusal)
