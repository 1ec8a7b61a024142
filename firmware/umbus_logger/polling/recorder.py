"""Puts read-outs into the log, each with its time, after entering a new meter in the register."""

from umbus.records import more_records_follow
from umbus_logger.places.register import header_of
from umbus_logger.store import log_writer
from umbus_logger.store.readout import CUT_SHORT, DEFAULT_CAP, NOT_CUT_SHORT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.alarms.state import Alarms
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper

_HEADER_FROM = 6  # in a frame: the CI field, and a secondary address
_HEADER_TO = 15


class Recorder:
    """The caller of each method holds the bus's lock."""

    def __init__(
        self,
        log: "Log",
        roster: "Roster",
        places: "Places",
        alarms: "Alarms",
        time: "Timekeeper",
    ) -> None:
        self.log = log
        self._roster = roster
        self._places = places
        self._alarms = alarms
        self._time = time
        self._fetched = (0, b"")  # a seq, and its read-out

    def fetch_latest(self, meter: "Meter") -> bytes:
        """Returns the meter's latest read-out, and keeps it at hand until the next is stored."""
        if meter.last is not None and self._fetched[0] != meter.last_seq:
            self._fetched = (meter.last_seq, self.log.look_up(meter.last_seq, meter.last))
        return b"" if meter.last is None else self._fetched[1]

    def store(self, meter: "Meter", frames: list[bytes], read_s: int) -> bytes:
        """Appends a read-out that began at the uptime `read_s`, and returns the one before it."""
        log, roster, offset_s = self.log, self._roster, self._time.offset_s
        before, self._fetched = self.fetch_latest(meter), (0, b"")
        is_plain = before and self._places.is_plain(meter.address, meter.last_seq)
        if not (is_plain and header_of(before).endswith(frames[0][_HEADER_FROM:_HEADER_TO])):
            self._enrol(meter, frames[0])
        log_writer.check_end(log)
        meter.last = None  # If appending fails halfway, the log's copy may be the new one already.
        time_s, ending = read_s + (offset_s or 0), _ending(meter, frames)
        reading = log_writer.append(log, meter.address, frames, time_s, offset_s is None, ending)
        meter.last, meter.last_seq, meter.read_s = reading.bookmark, reading.seq, read_s
        if offset_s != roster.dated_with_s:
            roster.dated_with_s, roster.dated_from_seq = offset_s, reading.seq
        return before

    def commit(self) -> None:
        """Puts a cycle's readings on flash."""
        log_writer.commit(self.log)
        self._places.awaits_cycle = False
        self._places.register.known.clear()

    def _enrol(self, meter: "Meter", frame: bytes) -> None:
        from umbus_logger.places.enrolment import Enrolment  # Most cycles meet no new meter.

        enrolment = Enrolment(self._places, self._roster, self._alarms)
        try:
            enrolment.enter(meter, frame, self.log.next_seq(), self._time.utc_s())
        except OSError as error:
            print("the register of meters cannot be written:", error)


def _ending(meter: "Meter", frames: list[bytes]) -> bytes:
    """Marks whether the cap has ended a read-out. Below the cap, the meter itself has ended it."""
    cap = meter.options.get("max_telegrams") or DEFAULT_CAP
    if len(frames) >= cap and more_records_follow(frames[cap - 1], meter.key()):
        return CUT_SHORT
    return NOT_CUT_SHORT if len(frames) == DEFAULT_CAP else b""
