"""The M-Bus, and whose turn it is."""

import asyncio

from umbus.master import Master

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.board import Board

_GIVE_WAY_MS = 40


class Bus:
    def __init__(self, board: "Board", config: dict) -> None:
        self.master = Master(board.line, board.clock, **config["bus"])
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

    def give_way(self) -> "Any":
        """To be awaited between pieces of long work. A running cycle gets most of the time."""
        return asyncio.sleep_ms(_GIVE_WAY_MS if self.cycles_running else 0)
