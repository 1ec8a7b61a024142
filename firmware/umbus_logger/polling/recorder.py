"""Puts read-outs into the log, each with its time."""

from umbus.records import more_records_follow
from umbus_logger.store.codec import CUT_SHORT, DEFAULT_CAP, NOT_CUT_SHORT
from umbus_logger.store.reader import Reading
from umbus_logger.system import timekeeper
from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.system.timekeeper import Timekeeper


class Recorder:
    def __init__(
        self,
        bus: "Bus",
        roster: "Roster",
        log: "FlashLog",
        time: "Timekeeper",
        tasks: "Supervisor",
    ) -> None:
        self.log = log
        self._bus = bus
        self._roster = roster
        self._time = time
        self._tasks = tasks
        # The clock's offset with which the readings from this seq on were dated.
        self._dated_with_s: int | None = None
        self._dated_from_seq = 0
        timekeeper.running[:] = (log, time)
        if timekeeper.handed_over:
            self._offer(timekeeper.take_handed_over_ms(), False)
        self._resume_schedule()

    async def store(self, meter: "Meter", frames: list[bytes], read_s: int) -> None:
        """With the bus's lock, like `commit`. `read_s` is the uptime at the read-out's start."""
        await self._with_room(self._append, meter, frames, read_s)

    async def commit(self) -> None:
        await self._with_room(self.log.commit)

    def latest(self, seq: int) -> Reading | None:
        """The reading, if it is still its meter's latest: that spares going through a segment."""
        if self._dated_with_s is not None and seq >= self._dated_from_seq:
            for meter in self._roster.meters:
                if meter.last_seq == seq and meter.read_s is not None:
                    readout = self.log.look_up(seq, meter.last)
                    time_s = meter.read_s + self._dated_with_s
                    reading = Reading(self.log.id, seq, time_s, readout)
                    return self.log.correct(reading) if readout else None
        return None

    async def set_utc(self, utc_ms: int, is_from_server: bool = False) -> None:
        """Offers the clock a time, and dates or corrects the readings that this concerns."""
        asked_ms = self._time.uptime_ms()
        async with self._bus.lock:
            utc_ms += self._time.uptime_ms() - asked_ms
            self._offer(utc_ms, is_from_server)
        self._resume_schedule()

    def _offer(self, utc_ms: int, is_from_server: bool) -> None:
        asked_ms = self._time.uptime_ms()
        with PassingImports():
            from umbus_logger.polling.witnesses import offer_time
        utc_ms += self._time.uptime_ms() - asked_ms
        offer_time(self.log, self._time, utc_ms, is_from_server)

    def _append(self, meter: "Meter", frames: list[bytes], read_s: int) -> None:
        self.log.check_end()
        offset_s = self._time.offset_s
        meter.last = None  # if this fails halfway, the log's copy may be the new one already
        time_s, ending = read_s + (offset_s or 0), _ending(meter, frames)
        reading = self.log.append(meter.address, frames, time_s, offset_s is None, ending)
        meter.last, meter.last_seq, meter.read_s = reading.bookmark, reading.seq, read_s
        if offset_s != self._dated_with_s:
            self._dated_with_s, self._dated_from_seq = offset_s, reading.seq

    async def _with_room(self, write: "Callable[..., None]", *arguments: object) -> None:
        """What has been read is not given up while anything else can give way."""
        while True:
            try:
                return write(*arguments)
            except MemoryError:
                if not await self._tasks.make_room("the log"):
                    raise

    def _resume_schedule(self) -> None:
        if self._time.offset_s is not None:
            self._roster.resume_schedule(self._time.uptime_s(), self._time.offset_s)


def _ending(meter: "Meter", frames: list[bytes]) -> bytes:
    """Below the cap, a read-out has ended because the meter came round or had nothing more."""
    cap = meter.options.get("max_telegrams") or DEFAULT_CAP
    if len(frames) >= cap and more_records_follow(frames[cap - 1], meter.key()):
        return CUT_SHORT
    return NOT_CUT_SHORT if len(frames) == DEFAULT_CAP else b""
