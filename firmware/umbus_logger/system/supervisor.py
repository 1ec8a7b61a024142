"""Runs the logger's tasks, and feeds the watchdog for as long as each keeps its own deadline."""

import asyncio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Coroutine
    from typing import Any

    from umbus_logger.board import Board
    from umbus_logger.system.timekeeper import Timekeeper

_FEED_EVERY_MS = 1000


class Supervisor:
    def __init__(self, board: "Board", time: "Timekeeper") -> None:
        self._board = board
        self._time = time
        self._deadlines_s: dict[str, int] = {}
        self._failure: Exception | None = None

    def spawn(self, work: "Coroutine") -> None:
        """Runs `work` beside the rest. If it fails, the logger fails."""

        async def watch() -> None:
            try:
                await work
            except Exception as error:
                self.end(error)

        asyncio.create_task(watch())

    def end(self, failure: Exception | None = None) -> None:
        self._failure = self._failure or failure
        self._task.cancel()

    def expect(self, task: str, within_s: int) -> None:
        """`task` promises to call again, or to `excuse` itself, in this time."""
        self._deadlines_s[task] = self._time.uptime_s() + within_s

    def excuse(self, task: str) -> None:
        self._deadlines_s.pop(task, None)

    async def run(self) -> None:
        """A stuck task ends this with an error; a stuck event loop leaves it to the hardware."""
        self._task: Any = asyncio.current_task()
        try:
            while True:
                now_s = self._time.uptime_s()
                for task, deadline_s in self._deadlines_s.items():
                    if now_s > deadline_s:
                        raise OSError(task + " is stuck")
                self._board.feed_watchdog()
                await asyncio.sleep_ms(_FEED_EVERY_MS)
        except asyncio.CancelledError:
            if self._failure:
                raise self._failure
