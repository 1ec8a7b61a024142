"""The M-Bus, and whose turn it is."""

import asyncio

from umbus.master import Master

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus.link import Clock
    from umbus.master import Target
    from umbus_logger.board import Board

_GIVE_WAY_MS = 40
_COLLECTION_MS = 50


class _ThriftyClock:
    """The master's clock. Waiting for a long reply is the one time that a collection is free."""

    def __init__(self, clock: "Clock", collect: "Callable[[], object]") -> None:
        self.ticks_ms, self.ticks_diff = clock.ticks_ms, clock.ticks_diff
        self._collect = collect
        self._last_ms = 0

    def sleep_ms(self, ms: int) -> "Any":
        begins_wait, self._last_ms = self._last_ms < _COLLECTION_MS <= ms, ms
        if begins_wait:
            began_ms = self.ticks_ms()
            self._collect()
            ms = max(0, ms - self.ticks_diff(self.ticks_ms(), began_ms))
        return asyncio.sleep_ms(ms)


class Bus:
    def __init__(self, board: "Board", config: dict, collect: "Callable[[], object]") -> None:
        clock: Any = _ThriftyClock(board.clock, collect)
        self.master = Master(board.line, clock, **config["bus"])
        # Held by whoever uses the bus, writes to flash, or keeps the loop for seconds: each of
        # these can cost a reply its bytes or its time.
        self.lock = asyncio.Lock()
        self.cycles_running = 0
        self._board = board
        self._settle_ms = config["board"]["bus_settle_ms"]

    async def power_on(self) -> None:
        if self._board.bus_power(True):
            await asyncio.sleep_ms(self._settle_ms)

    def power_off(self) -> None:
        self._board.bus_power(False)

    async def read(self, target: "Target") -> list[bytes]:
        """A poll's read-out, for the holder of the lock."""
        return await self.master.read(target)

    def give_way(self) -> "Any":
        """To be awaited between pieces of long work. A running cycle gets most of the time."""
        return asyncio.sleep_ms(_GIVE_WAY_MS if self.cycles_running else 0)
