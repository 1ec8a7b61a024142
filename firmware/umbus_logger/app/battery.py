"""The logger on a battery: wake, power the bus, read, store, now and then upload, sleep."""

import asyncio
import struct

from umbus_logger.layouts.pending import wait_for_layout
from umbus_logger.system import files
from umbus_logger.system.errors import NoRoomError
from umbus_logger.system.release import SECOND_PACK_PATH, on_trial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.app.parts import Parts
    from umbus_logger.archive.scheduler import ArchiveScheduler
    from umbus_logger.board import Board
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.poller import Poller
    from umbus_logger.polling.roster import Roster
    from umbus_logger.polling.scanner import Scanner
    from umbus_logger.polling.schedule import Schedule
    from umbus_logger.store.log import Log
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.system.timekeeper import Timekeeper

# What outlives a deep sleep. It is read only by the firmware that wrote it, moments later.
# Uptime ms, clock offset s, untimed seq, wakes to the next upload, failed uploads, searches.
_STATE = "<qqIHBH"
_METER_STATE = "<iBB"  # polled s, failures, result
_UNKNOWN = -(1 << 30)
_RESULTS = (
    "not_read_yet",
    "ok",
    "silence",
    "collision",
    "checksum",
    "cut_short",
    "wrong_meter",
    "application_error",
    "internal_error",
)
_MAX_UPLOAD_BACKOFF = 2  # doublings
_SEARCH_EVERY_WAKES = 96  # while no meter has been found
_URGENT_TRIES = 3
_ARCHIVES_LIMIT_S = 3600  # for the first pass through a whole log
_LONGEST_SLEEP_MS = 86_400_000


def start(parts: "Parts", _: None) -> None:
    """Spawns the one task of a battery logger."""
    sleep = Sleep(parts.board, parts.time, parts.log, parts.roster)
    routine = Routine(
        parts.settings, parts.bus, parts.roster, parts.schedule, parts.poller, parts.scanner,
        parts.archives, parts.alarms, parts.tasks,
    )  # fmt: skip
    upload = Upload(parts.board, parts.log, parts.tasks, lambda: _visit_broker(parts))
    if on_trial():
        from umbus_logger.update.trial import begin_listening

        limit_s = parts.settings.current["battery"]["radio_limit_s"]
        work = begin_listening(parts).run_on_battery(
            parts.schedule.due_meters,
            lambda: upload.attempt(limit_s),
            lambda: parts.tasks.spawn(routine.run(sleep, upload)),
        )
    else:
        work = routine.run(sleep, upload)
    parts.tasks.spawn(work)


async def _visit_broker(parts: "Parts") -> bool:
    """Joins, sends all there is, and leaves. A slow network needs two tries at joining."""
    if not (await parts.network.bring_up() or await parts.network.bring_up()):
        return False
    has_worked = None if parts.settings.current["mqtt"] else True
    while has_worked is None:  # The service has left for another turn.
        has_worked = await parts.jobs.run("mqtt", lambda publisher: publisher.visit())
        await wait_for_layout()
    return has_worked


class Sleep:
    """Carries the clock, the schedule and the routine's counts through a sleep that loses RAM."""

    def __init__(self, board: "Board", time: "Timekeeper", log: "Log", roster: "Roster") -> None:
        self._board = board
        self._time = time
        self._log = log
        self._roster = roster

    def enter(self, duration_ms: int, counts: tuple[int, int, int]) -> None:
        time = self._time
        offset_s = _UNKNOWN if time.offset_s is None else time.offset_s
        parts = [
            struct.pack(_STATE, time.uptime_ms(), offset_s, self._log.untimed_from_seq, *counts)
        ]
        for meter in self._roster.meters:
            polled_s = _UNKNOWN if meter.polled_s is None else meter.polled_s
            result = _RESULTS.index(meter.result)
            parts.append(struct.pack(_METER_STATE, polled_s, meter.failures, result))
        self._board.sleep(duration_ms, b"".join(parts))

    def resume(self) -> tuple:
        """Returns the counts, which are 0 after anything but a deep sleep."""
        memory, slept_ms = self._board.recall() or (b"", 0)
        meters = self._roster.meters
        size, meter_size = struct.calcsize(_STATE), struct.calcsize(_METER_STATE)
        if len(memory) != size + meter_size * len(meters):
            return 0, 0, 0
        state = struct.unpack_from(_STATE, memory)
        self._time.resume(state[0] + slept_ms)
        self._time.offset_s = None if state[1] == _UNKNOWN else state[1]
        self._log.untimed_from_seq = state[2]
        for index, meter in enumerate(meters):
            at = size + index * meter_size
            polled_s, meter.failures, result = struct.unpack_from(_METER_STATE, memory, at)
            meter.polled_s = None if polled_s == _UNKNOWN else polled_s
            meter.result = _RESULTS[result]
        return state[3:]


class Upload:
    """A visit to the broker, with the radio on for a bounded time."""

    def __init__(
        self,
        board: "Board",
        log: "Log",
        tasks: "Supervisor",
        visit: "Callable[[], Coroutine]",
    ) -> None:
        self._board = board
        self._log = log
        self._tasks = tasks
        self._visit = visit
        self.unfinished_after = 0  # so many readings, if the last attempt had to leave others
        self.is_fetching = False  # a release, of which the last attempt has got only a part

    async def attempt(self, limit_s: int) -> bool:
        """Returns whether it got on."""
        self._tasks.expect("poll", limit_s + 60)
        cursor, fetched_bytes = self._log.cursor, files.size_bytes(SECOND_PACK_PATH)
        try:
            worked: bool = await asyncio.wait_for(self._visit(), limit_s)
        except (asyncio.TimeoutError, NoRoomError):
            worked = False
        self.unfinished_after = 0 if worked else max(0, self._log.cursor - cursor)
        self.is_fetching = not worked and files.size_bytes(SECOND_PACK_PATH) > fetched_bytes
        if self._board.wifi:
            self._board.wifi.off()
        self._log.save_cursor()
        return worked or self.unfinished_after > 0 or self.is_fetching


class Routine:
    def __init__(
        self,
        settings: "Settings",
        bus: "Bus",
        roster: "Roster",
        schedule: "Schedule",
        poller: "Poller",
        scanner: "Callable[[], Scanner]",
        archives: "ArchiveScheduler",
        alarms: "Alarms",
        tasks: "Supervisor",
    ) -> None:
        self._config = settings.current
        self._bus = bus
        self._roster = roster
        self._schedule = schedule
        self._poller = poller
        self._archives = archives
        self._alarms = alarms
        self._scanner = scanner
        self._tasks = tasks
        self._wakes_to_upload = self._failed_uploads = self._wakes_to_search = 0

    async def run(self, sleep: Sleep, upload: Upload) -> None:
        roster, schedule = self._roster, self._schedule
        self._wakes_to_upload, self._failed_uploads, self._wakes_to_search = sleep.resume()
        while True:
            if not roster.meters or schedule.due_meters() or roster.discovery_due:
                last_alarm = self._alarms.last_number
                await self._read_meters()
                await self._update_archives()
                await self._upload_if_due(upload, self._alarms.last_number != last_alarm)
            self._tasks.excuse("poll")
            interval_ms = self._config["interval_s"] * 1000
            due_ms = schedule.ms_until(schedule.next_due_s())
            if duration_ms := due_ms if roster.meters else interval_ms:
                counts = (self._wakes_to_upload, self._failed_uploads, self._wakes_to_search)
                sleep.enter(min(duration_ms, _LONGEST_SLEEP_MS), counts)
            await asyncio.sleep_ms(0)

    async def _read_meters(self) -> None:
        self._wakes_to_search = max(0, self._wakes_to_search - 1)
        searching = self._roster.discovery_due and not self._wakes_to_search
        if not searching and not self._roster.meters:
            return
        await self._bus.power_on()
        if searching:
            self._wakes_to_search = _SEARCH_EVERY_WAKES
            await self._scanner().discover()
        await self._poller.poll(self._schedule.due_meters())
        self._bus.power_off()

    async def _update_archives(self) -> None:
        self._tasks.expect("poll", _ARCHIVES_LIMIT_S)
        await self._archives.follow_cycle()

    async def _upload_if_due(self, upload: Upload, has_alarm: bool) -> None:
        settings = self._config["battery"]
        self._wakes_to_upload = max(0, self._wakes_to_upload - 1)
        # An alarm that comes and goes must not drain the battery on a network that is down.
        is_urgent = has_alarm and self._config["mqtt"] and self._failed_uploads < _URGENT_TRIES
        if self._wakes_to_upload and not is_urgent:
            return
        worked = await upload.attempt(settings["radio_limit_s"])
        self._failed_uploads = 0 if worked else min(self._failed_uploads + 1, 255)
        # One failure is bad luck; after more, the radio is tried less often.
        doublings = min(max(self._failed_uploads - 1, 0), _MAX_UPLOAD_BACKOFF)
        self._wakes_to_upload = settings["upload_every"] << doublings
        if self._alarms.has_unsent() and 0 < self._failed_uploads < _URGENT_TRIES:
            self._wakes_to_upload = 1
        # The rest goes at the next wake, unless that would add as much as it could send.
        if upload.unfinished_after > len(self._roster.meters) or upload.is_fetching:
            self._wakes_to_upload = 1
