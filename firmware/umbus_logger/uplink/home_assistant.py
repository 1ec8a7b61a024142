"""Tells Home Assistant of each meter, and sends it the fresh values and the alarms."""

import asyncio
from binascii import crc32

from umbus_logger.formats.messages import Telegrams, add_missing, value_members
from umbus_logger.formats.text import json_texts, topic_level
from umbus_logger.polling.alarms import alarms_of
from umbus_logger.polling.meter import has_id
from umbus_logger.store.reader import Reading
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports, on_fresh_stack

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

_NOTES_PATH = "/home_assistant.json"
_BIRTH_TOPIC = b"homeassistant/status"  # it does not follow a changed prefix
_SUBSCRIBE_MS = 1000  # Home Assistant needs a moment to subscribe to a new entity's topic
_CYCLE_S = 60
_METERS_PER_TURN = 10  # then new readings go first again
_ENTITIES_PER_STEP = 16  # which a lost connection may cost
_MOVE_TRIES = 5  # in a row that move nothing: a broker may hang up on the subscription
_SMALL_INT = 0x3FFFFFFF  # takes no heap
_PROBLEM = b'{"problem": %s, "faults": %s, "result": "%s"'


class _State:
    """The message with a meter's values, which may be gone through twice."""

    def __init__(self, telegrams: Telegrams) -> None:
        self._telegrams = telegrams

    def __iter__(self) -> "Iterator[bytes]":
        yield b"{"
        yield from value_members(self._telegrams)
        yield b"}"


class Device:
    """The meter that has last answered at an address."""

    def __init__(self, meter: "Meter", log: "FlashLog", places: "Places", logger: str) -> None:
        readout = log.look_up(meter.last_seq, meter.last)
        self.has_values = bool(readout)
        if not readout:
            with PassingImports():
                from umbus_logger.uplink.entities import bare_readout
            readout = bare_readout(meter.address, places.register)
        seq = meter.last_seq if self.has_values else log.end_seq
        self.place = places.place_of(Reading("", seq, None, readout))
        self.telegrams = Telegrams(readout, self.place.key)
        header = self.telegrams.first
        self.level = places.topic_name(self.place, meter.address, header.id)
        # The meter's own identity where it has one, so that renaming or moving it changes nothing.
        self.id = self.place_id = _slug(f"{logger.encode().hex()}_{meter.address}")
        if has_id(header.id):
            self.id = _slug(f"{header.manufacturer}_{header.id}_{header.medium}")


class HomeAssistant:
    """A guest of the publisher. What the broker has acknowledged is not announced again."""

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
        self._places = places
        self._alarms = alarms
        self._bus_lock = bus_lock
        self._config = settings.current
        self._revision = roster.revision
        self._last_alarm = alarms.last_number
        self._cursor = self._move_tries = 0
        # "moved" names the broker whose entities all have their own topics, and "unheard" lists the
        # addresses that are announced with no meter known.
        self._notes = files.load_or_empty(_NOTES_PATH)
        self._has_begun = self._is_due_all = False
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
        await session.subscribe(_BIRTH_TOPIC)

    def hear(self, topic: bytes, payload: bytes) -> None:
        if topic == _BIRTH_TOPIC and payload == b"online":
            self._is_due_all = True

    def note_cycle(self, meters: "list[Meter]") -> None:
        self._has_begun = True
        for queue in (self._unchecked, self._untold, self._polled):
            add_missing(queue, meters)

    def has_news(self) -> bool:
        if not self._may_begin():
            return False
        if self._is_due_all or self._unchecked or self._untold or self._has_new_alarms():
            return True
        return self._config is not self._settings.current or self._revision != self._roster.revision

    async def take_turn(self, session: "Session", prefix: bytes) -> None:
        log = self._log
        is_backlog_moving = self._cursor != log.cursor < log.end_seq
        if not self._may_begin():
            return
        if is_backlog_moving:  # and goes first
            self._cursor = log.cursor
            return
        self._note_changes()
        await on_fresh_stack(self._announce_some(session))
        if self._notes.get("moved") != self._broker_checksum():
            if self._unchecked or not await on_fresh_stack(self._move_entities(session, prefix)):
                return
        ready = [meter for meter in self._untold if meter not in self._unchecked]
        ready = ready[:_METERS_PER_TURN]
        try:
            for meter in ready:
                await on_fresh_stack(self._tell(session, prefix, meter))
            await session.drain()
        except BaseException:
            add_missing(self._untold, ready)
            add_missing(self._polled, ready)
            raise

    def _may_begin(self) -> bool:
        """A cycle that is due at the start goes first, and its readings too."""
        if not self._has_begun:
            for meter in self._roster.meters:
                if meter.polled_s is None or not (meter.last or meter.failures):
                    return False
            self._has_begun = self._log.next_seq() == self._log.end_seq
        return self._has_begun

    def _start_over(self) -> None:
        meters = self._roster.meters
        self._announced: dict[str, int] = {}  # by address: a checksum of its entities
        self._begun = (0, 0)  # such a checksum, and how many of them have arrived
        self._alarm_bits: dict[str, int] = {}  # by address, as told
        self._unchecked = list(meters)  # whose entities may have changed
        self._untold = list(meters)  # whose problem is to be sent
        self._polled = list(meters)  # and their state too
        self._is_due_all = False

    def _has_new_alarms(self) -> bool:
        """Those of a cycle that is not on flash yet come with its end."""
        log = self._log
        return self._last_alarm != self._alarms.last_number and log.next_seq() == log.end_seq

    def _note_changes(self) -> None:
        config, meters = self._settings.current, self._roster.meters
        if self._config is not config or self._revision != self._roster.revision:
            before = self._broker_checksum()
            self._config, self._revision = config, self._roster.revision
            self._is_due_all = self._is_due_all or before != self._broker_checksum()
            self._unchecked = list(meters)
        if self._is_due_all:
            self._start_over()
        if self._has_new_alarms():
            for meter in meters:
                if meter.alarm_bits != self._alarm_bits.get(meter.address, 0):
                    add_missing(self._unchecked, (meter,))
                    add_missing(self._untold, (meter,))
            self._last_alarm = self._alarms.last_number

    def _broker_checksum(self) -> int:
        config = self._config
        mqtt = config["mqtt"] or {}
        facts = (
            mqtt.get("host"),
            mqtt.get("port"),
            config["name"],
            config["home_assistant_prefix"],
        )
        return crc32(repr(facts).encode()) & _SMALL_INT

    def _device(self, meter: "Meter") -> Device | None:
        """None if there is nothing to tell of."""
        if meter not in self._roster.meters or not (
            meter.last or meter.failures or meter.alarm_bits
        ):
            return None
        return Device(meter, self._log, self._places, self._config["name"])

    async def _announce_some(self, session: "Session") -> None:
        end_seq, announced = self._log.end_seq, False
        if "" not in self._announced:
            with PassingImports():
                from umbus_logger.uplink.entities import logger_announcement
            topic, pieces = logger_announcement(self._config)
            await session.publish(topic, pieces, True, False)
            await session.drain()
            self._announced[""] = 0
        for meter in self._unchecked[:_METERS_PER_TURN]:
            if self._log.end_seq != end_seq:
                break
            self._unchecked.remove(meter)  # first, since a cycle may end meanwhile
            try:
                if device := self._device(meter):
                    announced = await self._announce(session, meter, device) or announced
            except BaseException:
                self._unchecked = [meter] + [each for each in self._unchecked if each is not meter]
                raise
        if announced:
            await asyncio.sleep_ms(_SUBSCRIBE_MS)

    async def _announce(self, session: "Session", meter: "Meter", device: Device) -> bool:
        """Returns whether anything had changed."""
        # Until the next poll, the register does not know of a new name.
        name = device.place.name if self._roster.named(device.place.name) else meter.name
        facts = (device.id, device.level, name, meter.interval_s(self._config["interval_s"]))
        checksum = crc32(repr(facts).encode()) & _SMALL_INT
        for telegram in device.telegrams:
            for key, unit in zip(telegram.keys, telegram.units):
                checksum = crc32(key + unit.encode(), checksum) & _SMALL_INT
            await session.give_way()
        if checksum == self._announced.get(meter.address):
            return False
        with PassingImports():
            from umbus_logger.uplink.entities import announcements, withdrawal
        if (meter.address in self._notes.get("unheard", ())) == device.has_values:
            if device.has_values and device.id != device.place_id:
                await session.publish(withdrawal(self._config, device.place_id), (), True)
                await session.drain()
            if device.has_values or device.id == device.place_id:
                unheard = set(self._notes.get("unheard", ())) ^ {meter.address}
                await self._note("unheard", list(unheard))
        count = self._begun[1] if self._begun[0] == checksum else 0
        for topic, pieces in announcements(self._config, meter, name, device, count):
            await session.publish(topic, pieces, True, False)
            count += 1
            if count % _ENTITIES_PER_STEP == 0:
                await session.drain()
                self._begun, session.has_got_on = (checksum, count), True
        await session.drain()
        self._announced[meter.address], self._begun = checksum, (0, 0)
        session.has_got_on = True
        add_missing(self._untold, (meter,))
        add_missing(self._polled, (meter,))
        return True

    async def _move_entities(self, session: "Session", prefix: bytes) -> bool:
        """Before any state goes to a place's topic. Returns whether none listens there any more."""
        self._move_tries += 1
        if self._move_tries <= _MOVE_TRIES:
            with PassingImports():
                from umbus_logger.uplink.old_entities import move_some
            if await move_some(session, self._config["home_assistant_prefix"].encode(), prefix):
                self._move_tries, session.has_got_on = 0, True
                return False
            await self._note("moved", self._broker_checksum())
        self._notes["moved"] = self._broker_checksum()
        return True

    async def _note(self, name: str, value: object) -> None:
        self._notes.pop("crc", None)
        self._notes[name] = value
        async with self._bus_lock:
            try:
                files.overwrite(_NOTES_PATH, self._notes)
            except OSError as error:
                print(_NOTES_PATH, "cannot be written:", error)

    async def _tell(self, session: "Session", prefix: bytes, meter: "Meter") -> None:
        """On the meter's own topics, and after a poll also on those of its place."""
        self._untold.remove(meter)
        if was_polled := meter in self._polled:
            self._polled.remove(meter)
        is_fresh, bits = self._is_fresh(meter), meter.alarm_bits
        is_alarming = bits or meter.address in self._alarm_bits
        if not (is_fresh or meter.failures or is_alarming) or not (device := self._device(meter)):
            return
        topic, own = prefix + topic_level(device.level), b"/" + device.id.encode()
        if is_fresh and was_polled and device.has_values:
            await session.publish(topic + b"/state" + own, _State(device.telegrams))
            await session.publish(topic + b"/state", _State(device.telegrams))
        faults: list[str] = []
        for telegram in device.telegrams:
            add_missing(faults, telegram.faults)
            await session.give_way()
        alarms = b', "alarms": %s}' % json_texts(alarms_of(meter))
        await session.publish(topic + b"/problem" + own, (_problem(meter, faults, bits), alarms))
        if was_polled and (is_fresh or meter.failures):
            await session.publish(topic + b"/problem", (_problem(meter, faults, 0), b"}"))
        if is_alarming:
            self._alarm_bits[meter.address] = bits

    def _is_fresh(self, meter: "Meter") -> bool:
        """Home Assistant books a state as of now: only the running interval's reading is one."""
        if meter.failures or meter.read_s is None or meter.last_seq >= self._log.end_seq:
            return False
        age_s = self._time.uptime_s() - meter.read_s
        return age_s <= meter.interval_s(self._settings.current["interval_s"]) + _CYCLE_S


def _problem(meter: "Meter", faults: list[str], alarm_bits: int) -> bytes:
    has_problem = b"true" if faults or meter.failures or alarm_bits else b"false"
    return _PROBLEM % (has_problem, json_texts(faults), meter.result.encode())


def _slug(text: str) -> str:
    return "".join([c if c.isalpha() or c.isdigit() else "_" for c in text])
