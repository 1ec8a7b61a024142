"""The job that brings the archives up to date."""

import asyncio
import time

from umbus_logger.archive.selection import Archiver
from umbus_logger.archive.writer import ArchiveWriter, kept_bytes
from umbus_logger.clock.zone import Zone
from umbus_logger.store.archive import first_unarchived
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.app.parts import Parts
    from umbus_logger.archive.scheduler import ArchiveScheduler
    from umbus_logger.config.settings import Settings
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.roster import Roster
    from umbus_logger.polling.schedule import Schedule
    from umbus_logger.store.log import Log
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.timekeeper import Timekeeper

_FEWEST_PER_GROUP = 8  # meters, for which the row's working heap is enough
_METER_BYTES = 400  # for each further meter of a group
_STEP_MS = 15  # for which the bus's lock is held at a time
_GIVE_WAY_MS = 400


class ArchiveJob:
    def __init__(
        self,
        settings: "Settings",
        bus: "Bus",
        log: "Log",
        roster: "Roster",
        places: "Places",
        schedule: "Schedule",
        time: "Timekeeper",
        alarms: "Alarms",
        jobs: "Jobs",
        are_services_busy: "Callable[[], bool]",
    ) -> None:
        self._settings = settings
        self._bus = bus
        self._log = log
        self._roster = roster
        self._places = places
        self._schedule = schedule
        self._time = time
        self._alarms = alarms
        self._jobs = jobs
        self._are_services_busy = are_services_busy

    async def update(self, scheduler: "ArchiveScheduler") -> bool:
        """Works towards the log's end, and returns whether it has got there.

        If another turn waits for heap, this one ends once a stretch of the log is done.
        """
        writer = ArchiveWriter(self._log, len(self._roster.meters))
        scheduler.state, steps = writer.state, self._steps(writer)
        cursor = writer.state.get("cursor")
        while True:
            async with self._bus.lock:
                began_ms = time.ticks_ms()
                for _ in steps:
                    if self._jobs.waiting and writer.state.get("cursor") != cursor:
                        if writer.state["cursor"] < self._end_seq():
                            return False
                    if time.ticks_diff(time.ticks_ms(), began_ms) >= _STEP_MS:
                        break
                else:
                    return True
            is_hurried = scheduler.is_urgent or self._jobs.waiting
            gives_way = self._bus.cycles_running or self._are_services_busy()
            await asyncio.sleep_ms(_GIVE_WAY_MS if gives_way and not is_hurried else 0)

    def _end_seq(self) -> int:
        """Readings without a time are left for later, since they may yet get one."""
        return self._log.untimed_from_seq or self._log.end_seq

    def _steps(self, writer: ArchiveWriter) -> "Iterator[None]":
        """Does a whole update in short steps, each of which needs the bus's lock."""
        log, midnights_s = self._log, self._schedule.midnights_s()
        done = {
            "segment": log.newest_first_seq(),
            "midnight_s": midnights_s[0] if midnights_s and not log.untimed_from_seq else None,
            "due_seq": log.end_seq + (log.end_seq - min(log.segments() or [0])) // 2,
        }
        end_seq = self._end_seq()
        log.save_cursor()  # This saves the log's end too. The archives must hold no seq beyond it.
        yield None
        yield from self._archiver(writer).steps(end_seq, self._time.utc_s(), self._groups())
        done["reported"] = dropped = writer.state.get("dropped", 0)
        if dropped != writer.state.get("reported", 0):
            detail = f"the flash is full; {dropped} archived read-outs have been given up"
            self._alarms.report("month_ends_dropped", True, None, detail, again=True)
        writer.save_state(done)

    def _groups(self) -> int:
        """Says in how many passes the meters are taken, by the heap that can be borrowed."""
        count = len(self._roster.meters)
        # Each of the two archives keeps read-outs to compress with, as the log does.
        compressing_bytes = 2 * kept_bytes(self._log)
        wanted_bytes = max(0, count - _FEWEST_PER_GROUP) * _METER_BYTES
        spare_bytes = self._jobs.borrow("archive", compressing_bytes + wanted_bytes)
        spare_bytes -= compressing_bytes
        return 1 + max(0, count - 1) // (_FEWEST_PER_GROUP + max(0, spare_bytes) // _METER_BYTES)

    def _archiver(self, writer: ArchiveWriter) -> Archiver:
        zone, place_of = Zone(self._settings.current["time_zone"]), self._places.place_of
        from_seq = first_unarchived(writer.state, self._log.id, writer.time_steps)
        rows = files.rows(self._places.register.path)
        stays_from = {row[0] for row in rows if row[0] >= from_seq}
        return Archiver(
            self._log, writer, zone, lambda of: place_of(of).key, self._roster.find, stays_from
        )


def load(parts: "Parts") -> ArchiveJob:
    def are_services_busy() -> bool:
        is_uploading = parts.uplink.is_connected and parts.log.cursor < parts.log.end_seq
        return is_uploading or parts.page_has_clients()

    return ArchiveJob(
        parts.settings, parts.bus, parts.log, parts.roster, parts.places, parts.schedule,
        parts.time, parts.alarms, parts.jobs, are_services_busy,
    )  # fmt: skip
