"""The few calls that keep the event loop for seconds: a TLS handshake, the port's own look-up."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    import asyncio
    from collections.abc import Awaitable, Callable
    from typing import Any

    from umbus_logger.board import Board

_GAP_S = 15


class Blocking:
    def __init__(
        self, board: "Board", bus_lock: "asyncio.Lock", wait_for_gap: "Callable[[int], Awaitable]"
    ) -> None:
        self._board = board
        self._bus_lock = bus_lock
        self._wait_for_gap = wait_for_gap

    async def wait_for_gap(self) -> None:
        """Before a series of calls, so that they delay no poll if that can be avoided."""
        await self._wait_for_gap(_GAP_S)

    async def call(self, function: "Callable", *arguments: object) -> "Any":
        """Never during a read-out, and with the watchdog held off for a bounded time."""
        async with self._bus_lock:
            return self._board.call_patiently(function, *arguments)
