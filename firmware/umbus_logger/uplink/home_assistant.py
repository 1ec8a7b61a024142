"""Tells Home Assistant of each meter, and sends it the fresh values."""

import asyncio
from binascii import crc32

from umbus_logger.formats.messages import Telegrams, add_missing, value_members
from umbus_logger.formats.text import json_texts, topic_level
from umbus_logger.polling.meter import topic_name
from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.places import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.uplink.mqtt import Session

_BIRTH_TOPIC = b"homeassistant/status"  # it does not follow a changed prefix
_SUBSCRIBE_MS = 1000  # Home Assistant needs a moment to subscribe to a new entity's topic
_CYCLE_S = 60
_METERS_PER_TURN = 10  # then new readings go first again
_SMALL_INT = 0x3FFFFFFF  # takes no heap
_PROBLEM = b'{"problem": %s, "faults": %s, "result": "%s"}'


class _State:
    """The message with a meter's values, which may be gone through twice."""

    def __init__(self, telegrams: Telegrams) -> None:
        self._telegrams = telegrams

    def __iter__(self) -> "Iterator[bytes]":
        yield b"{"
        yield from value_members(self._telegrams)
        yield b"}"


class HomeAssistant:
    """A guest of the publisher. Each connection announces everything again."""

    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        log: "FlashLog",
        time: "Timekeeper",
        places: "Places",
        alarms: "Alarms",
        bus_lock: asyncio.Lock,
    ) -> None:
        self._settings = settings
        self._roster = roster
        self._log = log
        self._time = time
        self._start_over()

    async def run(self, guests: list, cycle_listeners: list) -> None:
        """Takes part until it is cancelled. Its work is done in the publisher's task."""
        listener = self.note_cycle
        try:
            guests.append(self)
            cycle_listeners.append(listener)
            await asyncio.Event().wait()
        finally:
            guests[:] = [guest for guest in guests if guest is not self]
            cycle_listeners[:] = [other for other in cycle_listeners if other is not listener]

    async def greet(self, session: "Session", prefix: bytes) -> None:
        self._start_over()
        await session.subscribe(_BIRTH_TOPIC)

    def hear(self, topic: bytes, payload: bytes) -> None:
        if topic == _BIRTH_TOPIC and payload == b"online":
            self._start_over()

    def note_cycle(self, meters: "list[Meter]") -> None:
        add_missing(self._waiting, meters)

    def has_news(self) -> bool:
        return bool(self._waiting)

    async def take_turn(self, session: "Session", prefix: bytes) -> None:
        meters = self._waiting[:_METERS_PER_TURN]
        del self._waiting[:_METERS_PER_TURN]
        announced = False
        for meter in meters:
            announced = await self._announce_changes(session, meter) or announced
        if announced:
            await session.drain()
            await asyncio.sleep_ms(_SUBSCRIBE_MS)
        for meter in meters:
            await self._publish_state(session, prefix, meter)

    def _start_over(self) -> None:
        self._announced: dict[str, int] = {}  # by address: a checksum of the entities
        self._waiting = list(self._roster.meters)

    def _latest(self, meter: "Meter") -> Telegrams | None:
        readout = self._log.look_up(meter.last_seq, meter.last)
        return Telegrams(readout, meter.key()) if readout else None

    def _topic_name(self, meter: "Meter", telegrams: Telegrams) -> str:
        return topic_name(self._roster.meters, meter.address, telegrams.first.id)

    async def _announce_changes(self, session: "Session", meter: "Meter") -> bool:
        if not (telegrams := self._latest(meter)):
            return False
        checksum = crc32(str(telegrams.first.id).encode())
        for telegram in telegrams:
            for key, unit in zip(telegram.keys, telegram.units):
                checksum = crc32(key + unit.encode(), checksum) & _SMALL_INT
            await session.give_way()
        if checksum == self._announced.get(meter.address):
            return False
        self._announced[meter.address] = checksum
        with PassingImports():
            from umbus_logger.uplink.entities import announcements
        name = self._topic_name(meter, telegrams)
        for topic, pieces in announcements(self._settings.current, meter, name, telegrams):
            await session.publish(topic, pieces, True)
        return True

    async def _publish_state(self, session: "Session", prefix: bytes, meter: "Meter") -> None:
        is_fresh = self._is_fresh(meter)
        if not (is_fresh or meter.failures) or not (telegrams := self._latest(meter)):
            return
        topic = prefix + topic_level(self._topic_name(meter, telegrams))
        if is_fresh:
            await session.publish(topic + b"/state", _State(telegrams))
        faults: list[str] = []
        for telegram in telegrams:
            add_missing(faults, telegram.faults)
            await session.give_way()
        has_problem = b"true" if faults or meter.failures else b"false"
        problem = _PROBLEM % (has_problem, json_texts(faults), meter.result.encode())
        await session.publish(topic + b"/problem", (problem,))

    def _is_fresh(self, meter: "Meter") -> bool:
        """Home Assistant books a state as of now: only the running interval's reading is one."""
        if meter.failures or meter.read_s is None or meter.last_seq >= self._log.end_seq:
            return False
        age_s = self._time.uptime_s() - meter.read_s
        return age_s <= meter.interval_s(self._settings.current["interval_s"]) + _CYCLE_S
