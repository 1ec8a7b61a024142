"""Runs the logger's tasks, and feeds the watchdog for as long as each keeps its own deadline."""

import asyncio

from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine
    from typing import Any

    from umbus_logger.board import Board
    from umbus_logger.system.timekeeper import Timekeeper

_FEED_EVERY_MS = 1000
_GIVE_WAY_MS = 50  # for a cancelled task to end


class Supervisor:
    def __init__(
        self, board: "Board", time: "Timekeeper", make_room: "Callable[[str], bool]"
    ) -> None:
        """`make_room` frees heap for the part that it is told, and returns whether it could."""
        self._board = board
        self._time = time
        self._make_room = make_room
        self._deadlines_s: dict[str, int] = {}
        self._failure: Exception | None = None
        self._has_ended = False
        self._task: Any = None

    def spawn(self, work: "Coroutine", may_run_out: bool = False) -> "Any":
        """Runs `work` beside the rest. If it fails so does the logger, unless it `may_run_out`."""
        return start_task(self._watch(work, may_run_out))

    def keep(self, work: "Callable[[], Coroutine]") -> None:
        """Spawns work that the log depends on. Out of memory, it starts again with more room."""
        self.spawn(self._repeat(work))

    async def make_room(self, for_whom: str) -> bool:
        """After a MemoryError. Returns whether something has given way."""
        try:
            found = self._make_room(for_whom)
        except MemoryError:
            found = True  # someone else holds all there is, and will run out too
        await asyncio.sleep_ms(_GIVE_WAY_MS)
        return found

    def end(self, failure: Exception | None = None) -> None:
        self._failure = self._failure or failure
        self._has_ended = True
        if self._task:  # a task may fail before `run` has begun
            self._task.cancel()

    def expect(self, task: str, within_s: int) -> None:
        """`task` promises to call again, or to `excuse` itself, in this time."""
        self._deadlines_s[task] = self._time.uptime_s() + within_s

    def excuse(self, task: str) -> None:
        self._deadlines_s.pop(task, None)

    async def run(self) -> None:
        """A stuck task ends this with an error; a stuck event loop leaves it to the hardware.

        It allocates nothing, so that a full heap cannot end it.
        """
        self._task = asyncio.current_task()
        try:
            while not self._has_ended:
                for task in self._deadlines_s:
                    if self._time.uptime_s() > self._deadlines_s[task]:
                        raise OSError(task + " is stuck")
                self._time.uptime_s()  # also with no deadline, lest the ticks wrap unseen
                self._board.feed_watchdog()
                await asyncio.sleep_ms(_FEED_EVERY_MS)
        except asyncio.CancelledError:
            pass
        if self._failure:
            raise self._failure

    async def _watch(self, work: "Coroutine", may_run_out: bool) -> None:
        try:
            await work
        except Exception as error:
            if not (may_run_out and isinstance(error, MemoryError)):
                self.end(error)

    async def _repeat(self, work: "Callable[[], Coroutine]") -> None:
        while True:
            try:
                return await work()
            except MemoryError:
                if not await self.make_room("the log"):
                    raise
