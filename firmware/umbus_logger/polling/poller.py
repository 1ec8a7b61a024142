"""Polls the meters on schedule into the flash log. It knows nothing of the network."""

import asyncio

from umbus.link import BusError
from umbus_logger.store.reader import Reading
from umbus_logger.system.memory import on_fresh_stack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.system.timekeeper import Timekeeper

_LOOK_AGAIN_MS = 5000  # for a clock step or a new meter, while waiting for the next poll
_WAIT_FOR_CLOCK_S = 60
_BUS_TURN_LIMIT_S = 300  # beyond the telegrams themselves
_TELEGRAM_LIMIT_S = 12  # one attempt at 300 baud
_GAP_WAIT_MS = 180_000  # a cycle of 250 meters
_DAY_S = 86400


class Poller:
    def __init__(
        self,
        bus: "Bus",
        roster: "Roster",
        log: "FlashLog",
        settings: "Settings",
        time: "Timekeeper",
        tasks: "Supervisor",
    ) -> None:
        # Each is given a cycle's meters, once their readings are on flash.
        self.listeners: list[Callable[[list[Meter]], None]] = []
        self._bus = bus
        self._roster = roster
        self._log = log
        self._settings = settings
        self._time = time
        self._tasks = tasks
        self._cycles = 0
        # The clock's offset with which the readings from this seq on were dated.
        self._dated_with_s: int | None = None
        self._dated_from_seq = 0
        self._planned_s: int | None = None  # uptime of the next poll, while `run` keeps a plan
        self._resume_schedule()

    async def run(self) -> None:
        await self._bus.power_on()
        await self._wait_for_clock()
        planned_with = None
        while True:
            self._tasks.expect("poll", _BUS_TURN_LIMIT_S)
            self._time.follow_trusted_clock()
            # Going through 250 meters takes a while, so it is done only when something has changed.
            facts = (self._roster.revision, self._time.offset_s, self._cycles)
            if facts != planned_with or not self._ms_until(self._planned_s or 0):
                if meters := self.due_meters():
                    await self.poll(meters)
                planned_with, self._planned_s = facts, self._next_due_s()
            await asyncio.sleep_ms(min(self._ms_until(self._planned_s or 0), _LOOK_AGAIN_MS))

    def is_polling(self) -> bool:
        return self._bus.cycles_running > 0

    def due_meters(self) -> "list[Meter]":
        self._time.follow_trusted_clock()
        now_s = self._time.uptime_s()
        return [meter for meter in self._roster.meters if self._due_s(meter) <= now_s]

    def ms_until_due(self) -> int:
        return self._ms_until(self._next_due_s())

    async def poll(self, meters: "list[Meter]", on_request: bool = False) -> None:
        """One cycle: reads each meter, and returns when the readings are on flash."""
        bus, log = self._bus, self._log
        started_s = self._time.uptime_s()
        unexpected = None
        self._roster.logged = {}
        bus.cycles_running += 1
        try:
            for meter in meters:
                if not on_request:
                    meter.polled_s = started_s
                async with bus.lock:
                    unexpected = await self._read_safely(meter) or unexpected
            async with bus.lock:
                await self._with_room(log.commit)
        finally:
            bus.cycles_running -= 1
            self._cycles += 1
        read = sum(meter.result == "ok" for meter in meters)
        print(f"read {read} of {len(meters)} meters; the log ends at seq {log.end_seq - 1}")
        for listener in self.listeners:
            listener(meters)
        if unexpected:
            raise unexpected

    def latest(self, seq: int) -> Reading | None:
        """The reading, if it is still its meter's latest: that spares going through a segment."""
        if self._dated_with_s is not None and seq >= self._dated_from_seq:
            for meter in self._roster.meters:
                if meter.last_seq == seq and meter.read_s is not None:
                    readout = self._log.look_up(seq, meter.last)
                    time_s = meter.read_s + self._dated_with_s
                    return Reading(self._log.id, seq, time_s, readout) if readout else None
        return None

    async def wait_for_gap(self, length_s: int) -> None:
        """Returns when no poll is due for so long, or else when a cycle has just ended."""
        cycles = self._cycles
        for _ in range(_GAP_WAIT_MS // 100):
            is_due = self._planned_s and self._time.uptime_s() + length_s > self._planned_s
            if cycles != self._cycles or not (is_due or self._bus.cycles_running):
                return
            await asyncio.sleep_ms(100)

    async def set_utc(self, utc_ms: int) -> None:
        """Sets the clock, and dates the readings that were taken without it."""
        asked_ms = self._time.uptime_ms()
        async with self._bus.lock:
            utc_ms += self._time.uptime_ms() - asked_ms
            self._log.date_untimed(self._time.set_utc(utc_ms))
        self._resume_schedule()

    async def _wait_for_clock(self) -> None:
        """After a restart it tells which meters have been read already in this interval."""
        roster, has_wifi = self._roster, self._settings.current["wifi"]
        while roster.logged and has_wifi and self._time.uptime_s() < _WAIT_FOR_CLOCK_S:
            await asyncio.sleep_ms(500)
        if roster.meters and not self.due_meters():
            print(f"the meters were read lately; next poll in {self.ms_until_due() // 1000} s")

    async def _read_safely(self, meter: "Meter") -> Exception | None:
        """Returns an unexpected error, which must not cost the other meters their readings."""
        while True:
            try:
                await on_fresh_stack(self._read(meter))
                return None
            except MemoryError as error:
                if not await self._tasks.make_room("the log"):
                    # If it has fitted before, the heap is in pieces, and a restart mends that.
                    has_fitted = meter.result == "ok"
                    self._note_failure(meter, "internal_error", "too large for this board")
                    return error if has_fitted else None
            except Exception as error:
                meter.note_result("internal_error")
                return error

    async def _read(self, meter: "Meter") -> None:
        target = meter.target()
        attempts = target.attempts or self._bus.master.attempts
        limit_s = _BUS_TURN_LIMIT_S + target.max_telegrams * attempts * _TELEGRAM_LIMIT_S
        self._tasks.expect("poll", limit_s)
        read_s = self._time.uptime_s()
        try:
            frames = await self._bus.master.read(target)
        except BusError as error:
            self._note_failure(meter, error.kind, str(error))
            return
        await self._with_room(self._store, meter, frames, read_s)
        meter.note_result("ok")
        meter.note_manufacturer(target.manufacturer)

    def _store(self, meter: "Meter", frames: list[bytes], read_s: int) -> None:
        offset_s = self._time.offset_s
        meter.last = None  # if this fails halfway, the log's copy may be the new one already
        reading = self._log.append(
            meter.address, frames, read_s + (offset_s or 0), offset_s is None
        )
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

    def _note_failure(self, meter: "Meter", kind: str, text: str) -> None:
        print(f"meter {meter.label()}: {text}")
        meter.note_result(kind)
        meter.last_error = (text, self._time.uptime_s())

    def _resume_schedule(self) -> None:
        if self._time.offset_s is not None:
            self._roster.resume_schedule(self._time.uptime_s(), self._time.offset_s)

    def _next_due_s(self) -> int:
        due_s = self._time.uptime_s() + _DAY_S
        for meter in self._roster.meters:
            due_s = min(due_s, self._due_s(meter))
        return due_s

    def _ms_until(self, uptime_s: int) -> int:
        return max(0, (uptime_s - self._time.uptime_s()) * 1000 - self._time.fraction_ms)

    def _due_s(self, meter: "Meter") -> int:
        return meter.due_s(self._settings.current["interval_s"], self._time.offset_s)
