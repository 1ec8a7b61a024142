"""Keeps track of what Home Assistant has yet to be told."""

import asyncio

from umbus_logger.formats.messages import add_missing
from umbus_logger.system.memory import PassingImports, on_fresh_stack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.places import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.uplink.devices import Devices
    from umbus_logger.uplink.mqtt import Session

_BIRTH_TOPIC = b"homeassistant/status"  # it does not follow a changed prefix


class Progress:
    """Outlasts a connection: what the broker has acknowledged is not announced again."""

    broker = 0  # a checksum of where all this holds
    begun = (0, 0)  # a checksum of some entities, and how many of them have arrived
    move_tries = 0

    def __init__(self, meters: "list[Meter]") -> None:
        self.announced: dict[str, int] = {}  # by address: a checksum of its entities
        self.alarm_bits: dict[str, int] = {}  # by address, as told
        self.unchecked = list(meters)  # whose entities may have changed
        self.untold = list(meters)  # whose problem is to be sent
        self.polled = list(meters)  # and their state too


class HomeAssistant:
    """A guest of the publisher."""

    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        log: "FlashLog",
        time: "Timekeeper",
        places: "Places",
        alarms: "Alarms",
        bus_lock: asyncio.Lock,
        must_wait: "Callable[[], bool]",
    ) -> None:
        """It `must_wait` for a service that ranks higher, and needs the time and the heap."""
        self._must_wait = must_wait
        self._settings = settings
        self._roster = roster
        self._log = log
        self._alarms = alarms
        self._parts = (roster, log, time, places, bus_lock)
        self._config = settings.current
        self._revision = roster.revision
        self._last_alarm = alarms.last_number
        self._cursor = 0
        self._has_begun = False
        self._progress = Progress(roster.meters)
        self._devices: Devices | None = None  # while there is work

    async def run(self, guests: list, cycle_listeners: list) -> None:
        """Takes part until it is cancelled. Its work is done in the publisher's task."""
        listener = self.note_cycle
        try:
            guests.append(self)
            cycle_listeners.append(listener)
            await asyncio.Event().wait()
        finally:
            self._progress.unchecked.clear()  # so that a running turn ends, and frees its heap
            guests[:] = [guest for guest in guests if guest is not self]
            cycle_listeners[:] = [other for other in cycle_listeners if other is not listener]

    async def greet(self, session: "Session", prefix: bytes) -> None:
        await session.subscribe(_BIRTH_TOPIC)

    def hear(self, topic: bytes, payload: bytes) -> None:
        if topic == _BIRTH_TOPIC and payload == b"online":
            self._progress = Progress(self._roster.meters)

    def note_cycle(self, meters: "list[Meter]") -> None:
        self._has_begun, progress = True, self._progress
        for queue in (progress.unchecked, progress.untold, progress.polled):
            add_missing(queue, meters)

    def has_news(self) -> bool:
        if self._must_wait() or not self._may_begin():
            return False
        progress = self._progress
        has_work = progress.unchecked or progress.untold or not progress.broker
        return bool(has_work) or self._has_new_alarms() or self._has_new_settings()

    async def take_turn(self, session: "Session", prefix: bytes) -> None:
        log, progress = self._log, self._progress
        if self._cursor != log.cursor < log.end_seq:  # a backlog is under way, and goes first
            self._cursor = log.cursor
        elif self.has_news():
            self._note_changes()
            # Taken out, so that a failure frees its heap.
            devices, self._devices = self._devices, None
            if not devices:
                with PassingImports():
                    from umbus_logger.uplink.devices import Devices
                devices = Devices(*self._parts)
            await on_fresh_stack(devices.take_turn(session, prefix, self._config, progress))
            self._devices = devices if self.has_news() else None
        else:
            self._devices = None

    def _may_begin(self) -> bool:
        """A cycle that is due at the start goes first, and its readings too."""
        if not self._has_begun:
            for meter in self._roster.meters:
                if meter.polled_s is None or not (meter.last or meter.failures):
                    return False
            self._has_begun = self._log.next_seq() == self._log.end_seq
        return self._has_begun

    def _has_new_settings(self) -> bool:
        return self._config is not self._settings.current or self._revision != self._roster.revision

    def _has_new_alarms(self) -> bool:
        """Those of a cycle that is not on flash yet come with its end."""
        log = self._log
        return self._last_alarm != self._alarms.last_number and log.next_seq() == log.end_seq

    def _note_changes(self) -> None:
        progress, meters = self._progress, self._roster.meters
        if self._has_new_settings():
            progress.unchecked = list(meters)
            self._config, self._revision = self._settings.current, self._roster.revision
        if self._has_new_alarms():
            for meter in meters:
                if meter.alarm_bits != progress.alarm_bits.get(meter.address, 0):
                    add_missing(progress.unchecked, (meter,))
                    add_missing(progress.untold, (meter,))
            self._last_alarm = self._alarms.last_number
