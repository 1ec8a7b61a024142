"""Starts the jobs that follow a cycle: the look for leaks, and the archives' update when due."""

import asyncio

from umbus_logger.store.log import ARCHIVES_STATE
from umbus_logger.system import files
from umbus_logger.system.errors import NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.schedule import Schedule
    from umbus_logger.store.log import Log
    from umbus_logger.system.jobs import Jobs

_PATIENCE_S = 600  # for which an update waits for the services to be idle


class ArchiveScheduler:
    is_urgent = False  # whether a client waits for the running update

    def __init__(
        self, settings: "Settings", log: "Log", schedule: "Schedule", jobs: "Jobs", is_current: bool
    ) -> None:
        """It `is_current` if the last update is known to have had the present settings."""
        self._config = settings.current if is_current else None  # at the last update
        self.state = files.load_or_empty("/" + ARCHIVES_STATE)  # each update replaces it
        self.lock = asyncio.Lock()  # held by whoever writes to the archives
        self._settings = settings
        self._log = log
        self._schedule = schedule
        self._jobs = jobs
        self._watched: list[Meter] = []  # for leaks, once they have been read
        self._has_news = asyncio.Event()

    def note_cycle(self, meters: "list[Meter]") -> None:
        for meter in meters:
            if meter.options.get("leak") or meter.options.get("standstill_days"):
                if meter.result == "ok" and meter not in self._watched:
                    self._watched.append(meter)
        self._has_news.set()

    async def run(self, are_services_busy: "Callable[[], bool]") -> None:
        """Calls `follow_cycle` after each cycle, for ever."""
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            await self.follow_cycle(are_services_busy)

    async def follow_cycle(self, are_services_busy: "Callable[[], bool]" = bool) -> None:
        """Runs the jobs that are due. What fails here is tried again a cycle later."""
        try:
            if watched := self._watched[:]:
                await self._jobs.run("leaks", lambda job: job.review(watched))
                del self._watched[: len(watched)]
            for _ in range(_PATIENCE_S):
                if not (self._is_due() and are_services_busy()):
                    break
                await asyncio.sleep(1)
            if self._is_due():
                await self._update()
                await self._jobs.run("mending", lambda job: job.mend())
        except NoRoomError:
            pass
        except OSError as error:
            print("the archives cannot be written:", error)

    async def update_now(self) -> None:
        """Brings the archives up to the log's end, or raises NoRoomError."""
        if self.state.get("cursor") != self._log.end_seq:
            self.is_urgent = True
            await self._update()

    async def fetch_months(self, meter: "Meter", months: object) -> dict:
        """Has a meter's stored months fetched into the archives. See stored_months.py."""
        async with self.lock:
            return await self._jobs.run("stored_months", lambda job: job.fetch(meter, months))

    async def _update(self) -> None:
        config, is_done = self._settings.current, False
        try:
            async with self.lock:
                while not is_done:
                    is_done = await self._jobs.run("archive", lambda job: job.update(self))
                    await asyncio.sleep_ms(0 if is_done else 500)  # Another turn may be waiting.
        finally:
            self.is_urgent = False
        self._config = config

    def _is_due(self) -> bool:
        """An update is due on a new day, and before the log can drop what is not yet archived."""
        log, state, midnights_s = self._log, self.state, self._schedule.midnights_s()
        if files.damaged or self._config is not self._settings.current:
            return True
        if midnights_s and midnights_s[0] != state.get("midnight_s"):
            return True
        has_new_segment = state.get("segment", 1) != log.newest_first_seq()
        return has_new_segment and log.end_seq >= state.get("due_seq", 0)
