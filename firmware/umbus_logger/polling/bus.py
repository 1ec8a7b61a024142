"""Says whose turn it is on the M-Bus, and switches its power. The master is in bus_master.py."""

import asyncio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.board import Board

_GIVE_WAY_MS = 40
_GAP_S = 15  # that a TLS handshake or the port's own name look-up may take
_LONGEST_WAIT_FOR_GAP_MS = 180_000  # a cycle of 250 meters


class Bus:
    cycles_running = 0
    cycles_ended = 0
    ack: bytes | None = None  # E5 as the converter hands it over, kept while the master is unloaded
    # These are set by the poller and by the master, once they run.
    seconds_to_poll: "Callable[[], int] | None" = None
    master_wakes_ms = 0  # the ticks at which its present sleep ends

    def __init__(self, board: "Board", config: dict, collect: "Callable[[], object]") -> None:
        # The lock is held by whoever uses the bus, writes to flash, or keeps the loop for seconds.
        # Each of these can cost a reply its bytes or its time.
        self.lock = asyncio.Lock()
        self.board = board
        self.timing = config["bus"]
        self.collect = collect
        self._settle_ms = config["board"]["bus_settle_ms"]

    async def power_on(self) -> None:
        if self.board.bus_power(True):
            await asyncio.sleep_ms(self._settle_ms)

    def power_off(self) -> None:
        self.board.bus_power(False)

    def can_spare(self, duration_ms: int) -> bool:
        """Tells whether work that keeps the loop for so long would delay no poll."""
        clock = self.board.clock
        left_ms = clock.ticks_diff(self.master_wakes_ms, clock.ticks_ms())
        return not self.cycles_running or left_ms >= duration_ms

    def give_way(self) -> "Any":
        """Lets other tasks run between pieces of long work. A cycle gets most of the time."""
        return asyncio.sleep_ms(_GIVE_WAY_MS if self.cycles_running else 0)

    async def wait_for_gap(self, length_s: int = _GAP_S) -> None:
        """Returns when no poll is due for so long, or else when a cycle has just ended."""
        ended = self.cycles_ended
        for _ in range(_LONGEST_WAIT_FOR_GAP_MS // 100):
            left_s = self.seconds_to_poll() if self.seconds_to_poll else length_s
            # A poll that is overdue and not running waits for heap, perhaps for the caller's.
            is_near = 0 <= left_s < length_s
            if ended != self.cycles_ended or not (is_near or self.cycles_running):
                return
            await asyncio.sleep_ms(100)

    async def call_blocking(self, function: "Callable", *arguments: object) -> "Any":
        """Calls a function that keeps the loop for seconds, but never during a read-out."""
        async with self.lock:
            return self.board.call_patiently(function, *arguments)
