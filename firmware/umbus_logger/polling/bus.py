"""The M-Bus, and whose turn it is."""

import asyncio

from umbus.master import Master
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports, on_fresh_stack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus.link import Clock
    from umbus.master import Target
    from umbus_logger.board import Board
    from umbus_logger.polling.detours import Detours

_DETOURS_PATH = "/detours.json"
_MAKERS_WITH_HISTORY = (b"\xd3\x10", b"\xa7\x32")
_GIVE_WAY_MS = 40
_COLLECTION_MS = 50


class _ThriftyClock:
    """The master's clock. Waiting for a long reply is the one time that a collection is free."""

    def __init__(self, clock: "Clock", collect: "Callable[[], object]") -> None:
        self.ticks_ms, self.ticks_diff = clock.ticks_ms, clock.ticks_diff
        self._collect = collect
        self._last_ms = self._began_ms = 0

    def left_ms(self) -> int:
        """Of the master's present sleep."""
        return self._last_ms - self.ticks_diff(self.ticks_ms(), self._began_ms)

    def sleep_ms(self, ms: int) -> "Any":
        begins_wait, self._last_ms = self._last_ms < _COLLECTION_MS <= ms, ms
        self._began_ms = self.ticks_ms()
        if begins_wait:
            self._collect()
            ms = max(0, self.left_ms())
        return asyncio.sleep_ms(ms)


class Bus:
    def __init__(self, board: "Board", config: dict, collect: "Callable[[], object]") -> None:
        self._clock: Any = _ThriftyClock(board.clock, collect)
        self.master = Master(board.line, self._clock, **config["bus"])
        # Held by whoever uses the bus, writes to flash, or keeps the loop for seconds: each of
        # these can cost a reply its bytes or its time.
        self.lock = asyncio.Lock()
        self.cycles_running = 0
        self._board = board
        self._settle_ms = config["board"]["bus_settle_ms"]
        self._detours = _load_detours() if files.size_bytes(_DETOURS_PATH) else None

    async def power_on(self) -> None:
        if self._board.bus_power(True):
            await asyncio.sleep_ms(self._settle_ms)

    def power_off(self) -> None:
        self._board.bus_power(False)

    async def read(self, target: "Target") -> list[bytes]:
        """A poll's read-out, for the holder of the lock. Never what another master has chosen."""
        frames = [] if self._detours else await self.master.read(target)
        if not frames or _may_be_past(frames[0]):
            detours = self._detours or _load_detours()
            frames = await on_fresh_stack(detours.read(self.master, target, frames))
            self._detours = detours if detours.open else None
        return frames

    def note_detour(self, address: str) -> None:
        """With the lock, before another master chooses the telegram at this address or mask."""
        self._detours = self._detours or _load_detours()
        self._detours.note(address)

    def can_spare(self, duration_ms: int) -> bool:
        """Whether work that keeps the loop for so long would delay no poll."""
        return not self.cycles_running or self._clock.left_ms() >= duration_ms

    def give_way(self) -> "Any":
        """To be awaited between pieces of long work. A running cycle gets most of the time."""
        return asyncio.sleep_ms(_GIVE_WAY_MS if self.cycles_running else 0)


def _load_detours() -> "Detours":
    with PassingImports():
        from umbus_logger.polling.detours import Detours
    return Detours(_DETOURS_PATH)


def _may_be_past(frame: bytes) -> bool:
    """A Danfoss or a Landis+Gyr whose first record is not a plain present value."""
    dif = frame[19] if len(frame) > 19 else 0
    return (dif > 0x3F or dif == 0x0F) and frame[11:13] in _MAKERS_WITH_HISTORY
