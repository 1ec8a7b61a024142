"""The rarer work on the archives, the register and the alarms. Loaded for each task."""

from umbus_logger.store.log_state import first_unarchived
from umbus_logger.store.reader import segment_path
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from umbus_logger.billing.shelves import Shelves
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.places import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.timekeeper import Timekeeper

_METERS_PER_GROUP = 12
_SPARE_SHARE = 5  # the log is nearly full when under a fifth of it is sent or free
_BLOCK_BYTES = 4096


class Clerk:
    def __init__(
        self,
        settings: "Settings",
        bus: "Bus",
        log: "FlashLog",
        roster: "Roster",
        places: "Places",
        alarms: "Alarms",
        time: "Timekeeper",
    ) -> None:
        self._config = settings.current
        self._bus = bus
        self._log = log
        self._roster = roster
        self._places = places
        self._alarms = alarms
        self._time = time

    def update(self, is_frugal: bool, midnight_s: int | None) -> "Iterator[dict]":
        """In steps that need the bus's lock, each of which gives the archives' state.

        If it `is_frugal`, it takes less heap and more time.
        """
        log = self._log
        with PassingImports():
            shelves = self._shelves()
            archiver = self._archiver(shelves)
        end_seq = log.untimed_from_seq or log.end_seq  # these may yet get their time
        done = {
            "segment": log.newest_first_seq(),
            "midnight_s": None if log.untimed_from_seq else midnight_s,
            "due_seq": log.end_seq + (log.end_seq - min(log.segments() or [0])) // 2,
        }
        groups = 1 + len(self._roster.meters) // _METERS_PER_GROUP << is_frugal
        log.save_cursor()  # and with it the log's end: the archives must not hold a seq beyond that
        yield shelves.state
        for _ in archiver.steps(end_seq, self._time.utc_s(), groups, is_frugal):
            yield shelves.state
        del archiver  # and with it its modules
        done["reported"] = dropped = shelves.state.get("dropped", 0)
        if dropped != shelves.state.get("reported", 0):
            detail = f"the flash is full; {dropped} archived read-outs have been given up"
            self._alarms.report("month_ends_dropped", True, None, detail, again=True)
        shelves.save_state(done)
        yield shelves.state
        self._mend_files()

    def check_backlog(self) -> None:
        """Needs the bus's lock."""
        log, firsts = self._log, self._log.segments()
        if len(firsts) > 1:
            segment_bytes = files.size_bytes(segment_path(log.folder, firsts[-2])) + 1
            free = max(0, log.spare_blocks()) * _BLOCK_BYTES // segment_bytes
            sent = len([first for first in firsts[1:] if first <= log.cursor])
            if (free + sent) * _SPARE_SHARE <= free + len(firsts):
                detail = f"{log.end_seq - log.cursor} readings are not yet uploaded"
                self._alarms.report("log_nearly_full", True, None, detail)

    async def watch_flow(self, meters: "list[Meter]") -> None:
        with PassingImports():
            from umbus_logger.polling.flow import FlowWatch
        if self._time.offset_s is not None:
            watch = FlowWatch(self._log, self._roster, self._alarms, self._time.offset_s)
            async with self._bus.lock:
                watch.review(meters)

    async def fetch_past(self, meter: "Meter", months: object) -> dict:
        """With the archives' lock."""
        with PassingImports():
            from umbus_logger.polling.past import fetch_past

            shelves = self._shelves()
        return await fetch_past(self._bus, shelves, meter, months)

    def _shelves(self) -> "Shelves":
        from umbus_logger.billing.shelves import Shelves

        return Shelves(self._log, len(self._roster.meters))

    def _archiver(self, shelves: "Shelves") -> "Any":
        from umbus_logger.billing.archiver import Archiver
        from umbus_logger.system.zone import Zone

        zone, place_of = Zone(self._config["time_zone"]), self._places.place_of
        from_seq = first_unarchived(shelves.state, self._log.id, shelves.time_steps)
        stays_from = {
            row[0] for row in files.rows(self._places.register.path) if row[0] >= from_seq
        }
        return Archiver(
            self._log, shelves, zone, lambda of: place_of(of).key, self._roster.find, stays_from
        )

    def _mend_files(self) -> None:
        with PassingImports():
            from umbus_logger.polling.alarm_history import sweep
        sweep(self._alarms, self._roster, self._time, bool(self._config["mqtt"]))
        path = self._places.register.path
        for _ in files.rows(path):
            pass  # finds any damage
        if path in files.damaged:
            files.replace_rows(path, files.rows(path))
            self._roster.revision += 1  # so that each meter is entered again
        while files.damaged:
            self._alarms.report("file_damaged", True, None, files.damaged[0], again=True)
            files.damaged.pop(0)
