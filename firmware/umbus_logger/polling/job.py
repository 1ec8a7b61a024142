"""The job that reads a cycle's meters into the flash log. It knows nothing of the network."""

import umbus
from umbus.link import BusError
from umbus_logger.alarms.inspection import inspect_failure, inspect_readout
from umbus_logger.alarms.self_check import check_logger
from umbus_logger.polling.bus_master import master_of, target_of
from umbus_logger.polling.recorder import Recorder
from umbus_logger.store.readout import each_frame
from umbus_logger.system.errors import MissingLayoutError
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Cycle
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.system.timekeeper import Timekeeper

_BUS_TURN_LIMIT_S = 300  # beyond the telegrams themselves
_TELEGRAM_LIMIT_S = 12  # one attempt at 300 baud
_MOST_SHORTAGES = 3  # at one meter
_MOST_MISSING_LAYOUTS = 80  # at one meter, which may have 64 telegrams and 8 requests


class PollJob:
    def __init__(
        self,
        bus: "Bus",
        recorder: Recorder,
        alarms: "Alarms",
        time: "Timekeeper",
        tasks: "Supervisor",
        check_self: "Callable[[], None]",
    ) -> None:
        self._bus = bus
        self._master = master_of(bus)
        self._recorder = recorder
        self._alarms = alarms
        self._time = time
        self._tasks = tasks
        self._check_self = check_self

    async def read(self, cycle: "Cycle") -> None:
        """Goes on with a cycle until its readings are on flash."""
        bus, meters, log = self._bus, cycle.meters, self._recorder.log
        bus.cycles_running += 1
        try:
            while cycle.next_index < len(meters):
                async with bus.lock:
                    await self._handle(cycle, meters[cycle.next_index])
                cycle.next_index += 1
                cycle.readout = cycle.before = None
                cycle.shortages = cycle.missing_layouts = 0
            async with bus.lock:
                self._recorder.commit()
                await self._master.deselect_after(meters)
                self._check_self()
        finally:
            bus.cycles_running -= 1
        read = sum(meter.result == "ok" for meter in meters)
        print(f"read {read} of {len(meters)} meters; the log ends at seq {log.end_seq - 1}")

    async def _handle(self, cycle: "Cycle", meter: "Meter") -> None:
        """Reads, logs and inspects one meter. Its failure must not cost the others' readings."""
        if cycle.started_s is not None:
            meter.polled_s = cycle.started_s
        if cycle.shortages >= _MOST_SHORTAGES or cycle.missing_layouts >= _MOST_MISSING_LAYOUTS:
            if cycle.before is None:
                # If the meter has fitted before, the heap is in pieces, and a restart mends that.
                if meter.result == "ok" and cycle.shortages:
                    cycle.failure = MemoryError("no gap is large enough for a read-out")
                self._note_failure(meter, "internal_error", "too large for this board")
            return
        try:
            await start_task(self._go_through_steps(cycle, meter))
        except Exception as error:
            if isinstance(error, (MemoryError, MissingLayoutError)):
                raise
            meter.note_result("internal_error")
            cycle.failure = error

    async def _go_through_steps(self, cycle: "Cycle", meter: "Meter") -> None:
        """Each step is noted in `cycle`, so that a further turn neither loses nor repeats it."""
        cycle.readout = cycle.readout or await self._read_out(meter)
        if not cycle.readout:
            return
        frames, read_s = cycle.readout
        if cycle.before is None:
            cycle.before = self._recorder.store(meter, frames, read_s)
            meter.note_result("ok")
        await inspect_readout(self._alarms, meter, frames, cycle.before)

    async def _read_out(self, meter: "Meter") -> tuple[list[bytes], int] | None:
        """Returns the frames and the uptime at their start, or None if the meter has failed."""
        target, master = target_of(meter), self._master.master
        telegrams = target.max_telegrams + len(target.requests)
        attempts = target.attempts or master.attempts
        self._tasks.expect("poll", _BUS_TURN_LIMIT_S + telegrams * attempts * _TELEGRAM_LIMIT_S)
        read_s = self._time.uptime_s()
        try:
            may_reset = target.application_reset or "data_set" in meter.options
            if may_reset and target.manufacturer in ("LUG", None):
                from umbus.commands.stored_mode import keep_mode

                await keep_mode(master, target)
            return await self._master.read(target, lambda: self._prepare(meter)), read_s
        except BusError as error:
            self._note_failure(meter, error.kind, str(error))
            inspect_failure(self._alarms, meter, str(error))
            return None
        finally:
            meter.note_manufacturer(target.manufacturer)

    def _prepare(self, meter: "Meter") -> None:
        """Fetches what will be needed from flash, since the rest after a reply is too short."""
        try:
            if before := self._recorder.fetch_latest(meter):
                next(umbus.decode_each(each_frame(before), meter.key(), iter))  # loads its layout
        except Exception:
            pass  # It will fail again after the reply, where that is dealt with.

    def _note_failure(self, meter: "Meter", kind: str, text: str) -> None:
        print(f"meter {meter.label()}: {text}")
        meter.note_result(kind)
        meter.last_error = (text, self._time.uptime_s())


def load(parts: "Parts") -> PollJob:
    recorder = Recorder(parts.log, parts.roster, parts.places, parts.alarms, parts.time)
    return PollJob(
        parts.bus, recorder, parts.alarms, parts.time, parts.tasks,
        lambda: check_logger(parts.alarms, parts.board, parts.settings.current, parts.log),
    )  # fmt: skip
