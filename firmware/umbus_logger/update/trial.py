"""Confirms a new release once it has logged a cycle and is reached by the way that it came.

Otherwise the old release comes back. umbus_start rolls back a release that does not get this far.
"""

import asyncio

from umbus_logger.system import files
from umbus_logger.system.errors import NoRoomError
from umbus_logger.system.memory import start_task
from umbus_logger.system.release import RECORD_PATH, on_trial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine

    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Poller
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.state import UplinkState
    from umbus_logger.system.timekeeper import Timekeeper

_LIMIT_S = 600
_READ_AGAIN_S = 120
_SOON_S = 60  # a cycle that is due by then will do
_VISITS = 3  # of a battery logger, which stays awake for them
_SESSION_S = 3600
_MOST_BORROWED_BLOCKS = 5  # of the log's reserve


class Trial:
    def __init__(
        self,
        log: "Log",
        bus: "Bus",
        roster: "Roster",
        poller: "Poller",
        time: "Timekeeper",
        uplink: "UplinkState",
        notes: dict,
        trouble: "Callable[[str], str]",
    ) -> None:
        """`notes` are the receiver's. `trouble` says why a service cannot be reached, if known."""
        self._log = log
        self._bus = bus
        self._roster = roster
        self._poller = poller
        self._uplink = uplink
        self._notes = notes
        self._trouble = trouble
        self._time = time
        self._record = files.load_or_empty(RECORD_PATH)
        self._way = "broker" if self._record.get("offer") else "page"
        self._first_seq, self._first_cursor = log.end_seq, log.cursor
        self._has_cycle = self._is_room_checked = False

    def listen(self, sessions: list) -> "Trial":
        """Starts to watch the cycles, and puts the old release's logins into `sessions`."""
        print("update: this release is on trial")
        self._poller.listeners.append(self._note_cycle)
        ends_s = self._time.uptime_s() + _SESSION_S
        sessions.extend((bytes.fromhex(each), ends_s) for each in self._record.get("sessions", ()))
        return self

    async def run_on_mains(self) -> None:
        """Waits for the proof, and reads the meters for it if no cycle is due soon."""
        read_s = 0
        while lack := self._lack():
            now_s, is_idle = self._time.uptime_s(), self._is_idle()
            if now_s > _LIMIT_S and (self._has_cycle or is_idle):
                await self._roll_back(lack)
            # A logger that is reached has had time to set its clock, so its schedule is known.
            if self._is_reached() and is_idle and not self._has_logged() and now_s >= read_s:
                read_s = now_s + _READ_AGAIN_S
                await self._bus.wait_for_gap(_SOON_S)
                if self._is_idle() and not self._has_logged():
                    await self._read(self._patient_meters(), True)
            await self._check_room()
            await asyncio.sleep(1)
        await self._confirm()

    async def run_on_battery(
        self,
        due_meters: "Callable[[], list[Meter]]",
        visit: "Callable[[], Coroutine]",
        go_on: "Callable[[], object]",
    ) -> None:
        """Reads and uploads with `visit`, without sleeping. `go_on` starts the usual routine."""
        for _ in range(_VISITS):
            if due := due_meters():
                await self._read(due, False)
            elif not self._has_logged():
                await self._read(self._patient_meters(), True)
            self._bus.power_off()
            await start_task(visit())
            if not self._lack():
                await self._confirm()
                await start_task(visit())  # This publishes the outcome.
                go_on()
                return
            await self._check_room()
        await self._roll_back(self._lack())

    def _note_cycle(self, _: object) -> None:
        self._has_cycle, self._is_room_checked = True, False

    def _lack(self) -> str:
        """Says what the release has yet to prove, or gives "" once it has proved all."""
        why = self._trouble("mqtt" if self._way == "broker" else "web")
        why = f" ({why})" if why else ""
        if not self._is_reached():
            if self._way == "page":
                return "nobody reached its page" + why
            return "it did not find its offer at the broker" + why
        if not self._has_logged():
            return "it logged no reading"
        has_uploaded = self._log.cursor > self._first_cursor or not self._expects_readings()
        return "" if has_uploaded or self._way == "page" else "it uploaded no reading" + why

    def _is_idle(self) -> bool:
        """Tells whether no cycle is under way. One that waits for a layout only looks overdue."""
        left_s = self._bus.seconds_to_poll() if self._bus.seconds_to_poll else 0
        return left_s > 0 and not self._poller.is_polling()

    def _is_reached(self) -> bool:
        return self._way in self._notes

    def _expects_readings(self) -> bool:
        return self._record.get("had_readings", True)

    def _has_logged(self) -> bool:
        has_readings = self._log.end_seq > self._first_seq
        return self._has_cycle and (has_readings or not self._expects_readings())

    def _patient_meters(self) -> "list[Meter]":
        """Chooses the meters for an extra read-out: if possible, none that limits its read-outs."""
        meters = self._roster.meters
        patient = [each for each in meters if "min_gap_s" not in each.options and not each.failures]
        return patient or meters

    async def _read(self, meters: "list[Meter]", on_request: bool) -> None:
        await self._bus.power_on()
        try:
            await start_task(self._poller.poll(meters, on_request))
        except NoRoomError:
            pass  # The trial then lacks its reading, and tries again or rolls back.

    async def _check_room(self) -> None:
        if not self._is_room_checked and self._lack():
            self._is_room_checked = True
            if self._log.spare_blocks() < -_MOST_BORROWED_BLOCKS:
                await self._roll_back("unsent readings needed its room on flash")

    async def _confirm(self) -> None:
        async with self._bus.lock:
            if guard := on_trial():  # It is None on a second try, after a MemoryError.
                guard.confirm()
                print("update: confirmed")
            if self._record:
                # The number is stored, since `umbus deploy` removes the verdict that implies it.
                self._record.update(number=self._record["release"], sessions=[])
                self._record.pop("crc", None)
                files.overwrite(RECORD_PATH, self._record)
            self._log.spare_blocks()  # This counts the free flash anew, for the status.
        self._uplink.status_due_s = 0
        self._poller.listeners.remove(self._note_cycle)

    async def _roll_back(self, reason: str) -> None:
        async with self._bus.lock:
            self._log.save()
            on_trial().roll_back(reason)


def begin_listening(parts: "Parts") -> Trial:
    """Makes the trial of this release, before its first cycle."""
    trial = Trial(
        parts.log, parts.bus, parts.roster, parts.poller, parts.time, parts.uplink,
        parts.update_notes,
        lambda name: parts.jobs.paused.get(name) or parts.network.error or parts.uplink.error,
    )  # fmt: skip
    return trial.listen(parts.login.sessions)
