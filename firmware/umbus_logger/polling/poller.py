"""Starts a cycle whenever meters are due, and sees it through. job.py does the reading."""

import asyncio

from umbus_logger.layouts.pending import wait_for_layout
from umbus_logger.system.errors import MissingLayoutError, NoRoomError, RanOutError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.polling.schedule import Schedule
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.system.timekeeper import Timekeeper

_LOOK_AGAIN_MS = 5000  # for a clock step or a new meter, while waiting for the next poll
_WAIT_FOR_CLOCK_S = 60
_IDLE_LIMIT_S = 300
_MORE_ROOM_BYTES = 16 * 1024  # asked for after each lack of memory in a row
_MOST_SHORTAGES = 6  # in a row; then only a restart can mend the heap


class Cycle:
    """How far a cycle has come. The job goes on from here after a lack of heap or of a layout."""

    next_index = 0  # in `meters`
    readout: tuple | None = None  # of that meter: the frames, and the uptime at their start
    before: bytes | None = None  # that meter's previous read-out, once the new one is in the log
    shortages = missing_layouts = 0  # at that meter
    failure: Exception | None = None  # an unexpected one, which waits for the cycle's end

    def __init__(self, meters: "list[Meter]", started_s: int | None) -> None:
        """`started_s` is the uptime that counts for the schedule, or None for an extra cycle."""
        self.meters = meters
        self.started_s = started_s


class Poller:
    def __init__(
        self,
        bus: "Bus",
        roster: "Roster",
        schedule: "Schedule",
        time: "Timekeeper",
        tasks: "Supervisor",
        jobs: "Jobs",
    ) -> None:
        # Each is given a cycle's meters, once their readings are on flash.
        self.listeners: list[Callable[[list[Meter]], None]] = []
        self._bus = bus
        self._roster = roster
        self._schedule = schedule
        self._time = time
        self._tasks = tasks
        self._jobs = jobs
        self._open_cycles = 0  # which may be waiting for heap or for a layout
        self._planned_s = 0  # the uptime of the next poll

    async def run(self, is_clock_coming: bool) -> None:
        """Polls the meters on schedule, for ever."""
        schedule, bus = self._schedule, self._bus
        await bus.power_on()
        await self._wait_for_clock(is_clock_coming)
        planned_with = None
        while True:
            self._tasks.expect("poll", _IDLE_LIMIT_S)
            self._time.follow_trusted_clock()
            # Going through 250 meters takes a while, so it is done only when something has changed.
            facts = (self._roster.revision, self._time.offset_s, bus.cycles_ended)
            if facts != planned_with or not schedule.ms_until(self._planned_s):
                if meters := schedule.due_meters():
                    await self.poll(meters)
                planned_with, self._planned_s = facts, schedule.next_due_s()
                bus.seconds_to_poll = lambda: self._planned_s - self._time.uptime_s()
            await asyncio.sleep_ms(min(schedule.ms_until(self._planned_s), _LOOK_AGAIN_MS))

    def is_polling(self) -> bool:
        return self._open_cycles > 0

    async def poll(self, meters: "list[Meter]", on_request: bool = False) -> None:
        """Runs one cycle: reads each meter, and returns when the readings are on flash.

        A cycle `on_request` leaves the schedule alone, and raises NoRoomError if it cannot start.
        """
        cycle = Cycle(meters, None if on_request else self._time.uptime_s())
        self._roster.logged = {}
        self._open_cycles += 1
        try:
            while not await self._go_on(cycle):
                if cycle.shortages > _MOST_SHORTAGES:
                    raise MemoryError("no gap is large enough for the poll")
        finally:
            self._open_cycles -= 1
        self._bus.cycles_ended += 1
        for listener in self.listeners:
            listener(meters)
        if cycle.failure:
            raise cycle.failure

    async def _go_on(self, cycle: Cycle) -> bool:
        """Takes one turn of the job, and returns whether the cycle is complete."""
        self._tasks.excuse("poll")  # The wait for heap has a limit of its own.
        extra_bytes = cycle.shortages * _MORE_ROOM_BYTES
        try:
            await self._jobs.run("poll", lambda job: job.read(cycle), True, extra_bytes)
            return True
        except MissingLayoutError:
            cycle.missing_layouts += 1
        except RanOutError:
            cycle.shortages += 1
        except NoRoomError:
            if cycle.started_s is None and not (cycle.next_index or cycle.readout):
                raise
            cycle.shortages += 1
            await asyncio.sleep_ms(_LOOK_AGAIN_MS)
        finally:
            self._tasks.excuse("poll")
        await wait_for_layout()
        return False

    async def _wait_for_clock(self, is_coming: bool) -> None:
        """After a restart, only the clock tells which meters have been read in this interval."""
        roster, schedule, time = self._roster, self._schedule, self._time
        while roster.logged and is_coming and time.offset_s is None:
            if time.uptime_s() >= _WAIT_FOR_CLOCK_S:
                break
            await asyncio.sleep_ms(500)
        if roster.meters and not schedule.due_meters():
            wait_s = schedule.ms_until(schedule.next_due_s()) // 1000
            print(f"the meters were read lately; next poll in {wait_s} s")
