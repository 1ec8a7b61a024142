"""Feeds the board's watchdog for as long as every task keeps its own deadline."""

import asyncio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board
    from umbus_logger.timekeeper import Timekeeper

_FEED_EVERY_MS = 2000


class StuckError(Exception):
    """A task missed its deadline."""


class Watchdog:
    def __init__(self, board: "Board", time: "Timekeeper") -> None:
        self._board = board
        self._time = time
        self._deadlines_s: dict[str, int] = {}

    def expect(self, task: str, within_s: int) -> None:
        """`task` promises to call again, or to `excuse` itself, in this time."""
        self._deadlines_s[task] = self._time.uptime_s() + within_s

    def excuse(self, task: str) -> None:
        self._deadlines_s.pop(task, None)

    async def run(self) -> None:
        """A stuck task ends this with an error; a stuck event loop leaves it to the hardware."""
        while True:
            now_s = self._time.uptime_s()
            for task, deadline_s in self._deadlines_s.items():
                if now_s > deadline_s:
                    raise StuckError(task)
            self._board.feed_watchdog()
            await asyncio.sleep_ms(_FEED_EVERY_MS)
