"""Runs the logger's tasks, and feeds the watchdog for as long as each keeps its own deadline."""

import asyncio

from umbus_logger.system.errors import NoRoomError
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine
    from typing import Any

    from umbus_logger.board import Board
    from umbus_logger.system.timekeeper import Timekeeper

_FEED_EVERY_MS = 1000
_TRIES = 3  # of a core task that runs out of memory; then the logger restarts
_FORGOTTEN_AFTER_S = 600


class Supervisor:
    def __init__(self, board: "Board", time: "Timekeeper", make_room: "Callable[[], None]") -> None:
        self._board = board
        self._time = time
        self._make_room = make_room
        self._deadlines_s: dict[str, int] = {}
        self._failure: Exception | None = None
        self._has_ended = False
        self._task: Any = None

    def spawn(self, work: "Coroutine") -> None:
        """Runs `work` beside the rest. If it fails, other than for lack of room, so does `run`."""
        start_task(self._watch(lambda: work, (), 1))

    def keep(self, work: "Callable[..., Coroutine]", *arguments: object) -> None:
        """Spawns a task of the core, and starts it again with more room if it runs out."""
        start_task(self._watch(work, arguments, _TRIES))

    def end(self, failure: Exception | None = None) -> None:
        """Ends `run`, which raises the first failure that it was given."""
        self._failure = self._failure or failure
        self._has_ended = True
        if self._task:  # A task may fail before `run` has begun.
            self._task.cancel()

    def expect(self, task: str, within_s: int) -> None:
        """Sets a deadline, before which `task` has to call this again or call `excuse`."""
        self._deadlines_s[task] = self._time.uptime_s() + within_s

    def excuse(self, task: str) -> None:
        """Removes the task's deadline."""
        self._deadlines_s.pop(task, None)

    async def run(self) -> None:
        """Feeds the watchdog until `end` is called, and raises OSError if a deadline passes.

        The loop allocates nothing, so that a full heap cannot end it.
        """
        self._task = asyncio.current_task()
        try:
            while not self._has_ended:
                now_s = self._time.uptime_s()  # This also keeps the ticks from wrapping unseen.
                for task in self._deadlines_s:
                    if now_s > self._deadlines_s[task]:
                        raise OSError(task + " is stuck")
                self._board.feed_watchdog()
                await asyncio.sleep_ms(_FEED_EVERY_MS)
        except asyncio.CancelledError:
            pass
        if self._failure:
            raise self._failure

    async def _watch(self, work: "Callable[..., Coroutine]", arguments: tuple, tries: int) -> None:
        failures = 0
        while True:
            began_s = self._time.uptime_s()
            try:
                return await work(*arguments)
            except NoRoomError:
                return
            except Exception as error:
                is_recent = self._time.uptime_s() < began_s + _FORGOTTEN_AFTER_S
                failures = failures + 1 if is_recent else 1
                if failures >= tries or not isinstance(error, MemoryError):
                    return self.end(error)
            self._make_room()
            await asyncio.sleep(1)
