"""The M-Bus, and whose turn it is."""

import asyncio

from umbus.link import BusError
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
_SONOMETER_40 = b"\xd3\x10\x0b"  # maker and version
_UH50 = (b"\xa7\x32\x02", b"\xa7\x32\x04")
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
        self._detours = _load_detours() if files.size_bytes(_DETOURS_PATH) else None

    async def power_on(self) -> None:
        if self._board.bus_power(True):
            await asyncio.sleep_ms(self._settle_ms)

    def power_off(self) -> None:
        self._board.bus_power(False)

    async def read(self, target: "Target") -> list[bytes]:
        """A poll's read-out, for the holder of the lock. Never what another master has chosen."""
        if not self._detours:
            frames = await self.master.read(target)
            if not _is_past(target, frames[0]):
                return frames
        detours = self._detours or _load_detours()
        frames = await on_fresh_stack(detours.read(self.master, target, _is_past))
        self._detours = detours if detours.open else None
        if _is_past(target, frames[0]):
            raise BusError("application_error", "the meter sends its history, not present values")
        return frames

    def note_detour(self, address: str) -> None:
        """With the lock, before another master chooses the telegram at this address or mask."""
        self._detours = self._detours or _load_detours()
        self._detours.note(address)

    def give_way(self) -> "Any":
        """To be awaited between pieces of long work. A running cycle gets most of the time."""
        return asyncio.sleep_ms(_GIVE_WAY_MS if self.cycles_running else 0)


def _load_detours() -> "Detours":
    with PassingImports():
        from umbus_logger.polling.detours import Detours
    return Detours(_DETOURS_PATH)


def _is_past(target: "Target", frame: bytes) -> bool:
    """Whether it comes from a Danfoss's logger that is not configured, or a UH50's memory."""
    if len(frame) < 28 or frame[6] != 0x72 or frame[18] & 0x1F:  # the last: encrypted
        return False
    kind, dif = frame[11:14], frame[19]
    if kind == _SONOMETER_40:
        is_stored = dif & 0x40 or dif & 0x80 and frame[20] & 0x0F
        return bool(is_stored) and not (target.prepare and target.prepare[0][1][0] == 0x50)
    if kind not in _UH50:
        return False
    # The mode is in the information byte, which ends a block of memory.
    if dif == 0x0F:
        return frame[-3] & 0x0F in (9, 10)
    return dif > 0x7F and frame[-8] == 0x0F and frame[-4] & 0xCF == 8
