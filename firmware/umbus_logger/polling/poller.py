"""Polls the meters on schedule into the flash log. It knows nothing of the network."""

import asyncio

from umbus.link import BusError
from umbus_logger.polling.inspection import inspect_failure, inspect_readout
from umbus_logger.system.memory import PassingImports, on_fresh_stack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.places import Places
    from umbus_logger.polling.recorder import Recorder
    from umbus_logger.polling.roster import Roster
    from umbus_logger.polling.schedule import Schedule
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.system.timekeeper import Timekeeper

_LOOK_AGAIN_MS = 5000  # for a clock step or a new meter, while waiting for the next poll
_WAIT_FOR_CLOCK_S = 60
_BUS_TURN_LIMIT_S = 300  # beyond the telegrams themselves
_TELEGRAM_LIMIT_S = 12  # one attempt at 300 baud
_GAP_WAIT_MS = 180_000  # a cycle of 250 meters
_PRIMARY_DIGITS = 3


class Poller:
    def __init__(
        self,
        bus: "Bus",
        roster: "Roster",
        schedule: "Schedule",
        recorder: "Recorder",
        places: "Places",
        alarms: "Alarms",
        time: "Timekeeper",
        tasks: "Supervisor",
    ) -> None:
        # Each is given a cycle's meters, once their readings are on flash.
        self.listeners: list[Callable[[list[Meter]], None]] = [places.end_cycle]
        self.utc_s = time.utc_s
        self._bus = bus
        self._roster = roster
        self._schedule = schedule
        self._recorder = recorder
        self._places = places
        self._alarms = alarms
        self._time = time
        self._tasks = tasks
        self._cycles = 0
        self._planned_s: int | None = None  # uptime of the next poll, while `run` keeps a plan

    async def run(self, is_clock_coming: bool) -> None:
        schedule = self._schedule
        await self._bus.power_on()
        await self._wait_for_clock(is_clock_coming)
        planned_with = None
        while True:
            self._tasks.expect("poll", _BUS_TURN_LIMIT_S)
            self._time.follow_trusted_clock()
            # Going through 250 meters takes a while, so it is done only when something has changed.
            facts = (self._roster.revision, self._time.offset_s, self._cycles)
            if facts != planned_with or not schedule.ms_until(self._planned_s or 0):
                if meters := schedule.due_meters():
                    await self.poll(meters)
                planned_with, self._planned_s = facts, schedule.next_due_s()
            await asyncio.sleep_ms(min(schedule.ms_until(self._planned_s or 0), _LOOK_AGAIN_MS))

    def is_polling(self) -> bool:
        return self._bus.cycles_running > 0

    async def poll(self, meters: "list[Meter]", on_request: bool = False) -> None:
        """One cycle: reads each meter, and returns when the readings are on flash."""
        bus = self._bus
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
                await self._recorder.commit()
                await self._deselect(meters)
        finally:
            bus.cycles_running -= 1
            self._cycles += 1
        read, last_seq = sum(meter.result == "ok" for meter in meters), self._recorder.log.end_seq
        print(f"read {read} of {len(meters)} meters; the log ends at seq {last_seq - 1}")
        for listener in self.listeners:
            listener(meters)
        if unexpected:
            raise unexpected

    async def wait_for_gap(self, length_s: int) -> None:
        """Returns when no poll is due for so long, or else when a cycle has just ended."""
        cycles = self._cycles
        for _ in range(_GAP_WAIT_MS // 100):
            is_due = self._planned_s and self._time.uptime_s() + length_s > self._planned_s
            if cycles != self._cycles or not (is_due or self._bus.cycles_running):
                return
            await asyncio.sleep_ms(100)

    async def _deselect(self, meters: "list[Meter]") -> None:
        try:
            if selected := [meter for meter in meters if len(meter.address) > _PRIMARY_DIGITS]:
                with PassingImports():
                    from umbus_logger.polling.deselection import deselect_after
                await deselect_after(self._bus.master, selected)
        except MemoryError:
            pass  # a courtesy, which is not worth a restart

    async def _wait_for_clock(self, is_coming: bool) -> None:
        """After a restart it tells which meters have been read already in this interval."""
        roster, schedule = self._roster, self._schedule
        while roster.logged and is_coming and self._time.uptime_s() < _WAIT_FOR_CLOCK_S:
            await asyncio.sleep_ms(500)
        if roster.meters and not schedule.due_meters():
            wait_s = schedule.ms_until(schedule.next_due_s()) // 1000
            print(f"the meters were read lately; next poll in {wait_s} s")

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
        telegrams = target.max_telegrams + len(target.requests)
        limit_s = _BUS_TURN_LIMIT_S + telegrams * attempts * _TELEGRAM_LIMIT_S
        self._tasks.expect("poll", limit_s)
        read_s = self._time.uptime_s()
        try:
            may_reset = target.application_reset or "data_set" in meter.options
            if may_reset and target.manufacturer in ("LUG", None):  # spares others the import
                with PassingImports():
                    from umbus.commands.stored_mode import keep_mode
                await keep_mode(self._bus.master, target)
            frames = await self._bus.read(target)
        except BusError as error:
            meter.note_manufacturer(target.manufacturer)
            self._note_failure(meter, error.kind, str(error))
            inspect_failure(self._alarms, meter, str(error))
            return
        before = await self._enrol(meter, frames[0])
        await self._recorder.store(meter, frames, read_s)
        meter.note_result("ok")
        meter.note_manufacturer(target.manufacturer)
        try:
            await inspect_readout(self._alarms, meter, frames, before)
        except MemoryError:
            await self._tasks.make_room("the log")  # the reading is safe, and is not taken again

    async def _enrol(self, meter: "Meter", frame: bytes) -> bytes:
        """Returns the meter's last read-out. No lack of room here may cost the new one."""
        while True:
            try:
                before = self._recorder.log.look_up(meter.last_seq, meter.last)
                self._places.enter(meter, frame, before, self._time.utc_s())
                return before
            except OSError as error:
                print("the register of meters cannot be written:", error)
                return b""
            except MemoryError:
                if not await self._tasks.make_room("the log"):
                    return b""

    def _note_failure(self, meter: "Meter", kind: str, text: str) -> None:
        print(f"meter {meter.label()}: {text}")
        meter.note_result(kind)
        meter.last_error = (text, self._time.uptime_s())
