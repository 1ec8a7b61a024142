"""Tells Home Assistant of each meter, and sends its values and alarms."""

import asyncio
from binascii import crc32

from umbus_logger.alarms.state import alarms_of
from umbus_logger.formats.messages import value_members
from umbus_logger.formats.telegrams import Telegrams, add_missing
from umbus_logger.formats.text import json_texts, topic_level
from umbus_logger.home_assistant.entities import (
    announcements,
    bare_readout,
    logger_announcement,
    withdrawal,
)
from umbus_logger.places.register import has_id
from umbus_logger.store.readout import Reading
from umbus_logger.system import files
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.state import HomeAssistantState
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.uplink.mqtt import Session

_NOTES_PATH = "/home_assistant.json"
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

    def __init__(self, meter: "Meter", log: "Log", places: "Places", logger: str) -> None:
        readout = log.look_up(meter.last_seq, meter.last)
        self.has_values = bool(readout)
        if not readout:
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


class Devices:
    def __init__(
        self,
        roster: "Roster",
        log: "Log",
        time: "Timekeeper",
        places: "Places",
        bus_lock: asyncio.Lock,
        progress: "HomeAssistantState",
    ) -> None:
        self._roster = roster
        self._log = log
        self._time = time
        self._places = places
        self._bus_lock = bus_lock
        self._progress = progress
        # "moved" names the broker whose entities all have their own topics, and "unheard" lists the
        # addresses that are announced with no meter known.
        self._notes = files.load_or_empty(_NOTES_PATH)

    async def take_turn(self, session: "Session", config: dict) -> None:
        """Announces up to ten meters whose entities have changed, and sends up to ten states."""
        self._config, progress, prefix = config, self._progress, session.prefix
        mqtt = config["mqtt"] or {}
        facts = (mqtt.get("host"), mqtt.get("port"), prefix, config["home_assistant_prefix"])
        if progress.broker != (broker := _checksum(facts)):
            await self._announce_logger(session)
            progress.announced.clear()
            progress.broker, progress.begun, progress.move_tries = broker, (0, 0), 0
        await start_task(self._announce_some(session))
        if self._notes.get("moved") != broker and progress.move_tries < _MOVE_TRIES:
            if progress.unchecked or await start_task(self._move_entities(session, prefix)):
                return
        ready: list[Meter] = []
        for meter in progress.untold:
            if len(ready) < _METERS_PER_TURN and meter not in progress.unchecked:
                ready.append(meter)
        try:
            for meter in ready:
                await self._tell(session, prefix, meter)
            await session.drain()
        except BaseException:
            add_missing(progress.untold, ready)
            add_missing(progress.polled, ready)
            raise

    def _device(self, meter: "Meter") -> Device | None:
        """None if there is nothing to tell of."""
        if meter not in self._roster.meters or not (
            meter.last or meter.failures or meter.alarm_bits
        ):
            return None
        return Device(meter, self._log, self._places, self._config["name"])

    async def _announce_logger(self, session: "Session") -> None:
        topic, pieces = logger_announcement(self._config)
        await session.publish(topic, pieces, True, False)
        await session.drain()

    async def _announce_some(self, session: "Session") -> None:
        unchecked, end_seq, announced = self._progress.unchecked, self._log.end_seq, False
        for meter in unchecked[:_METERS_PER_TURN]:
            if self._log.end_seq != end_seq or meter not in unchecked:
                break
            unchecked.remove(meter)  # first, since a cycle may end meanwhile
            try:
                if device := self._device(meter):
                    announced = await self._announce(session, meter, device) or announced
            except BaseException:
                unchecked[:] = [meter] + [each for each in unchecked if each is not meter]
                raise
        if announced:
            await asyncio.sleep_ms(_SUBSCRIBE_MS)

    async def _announce(self, session: "Session", meter: "Meter", device: Device) -> bool:
        """Returns whether anything had changed."""
        # Until the next poll, the register does not know of a new name.
        name = device.place.name if self._roster.named(device.place.name) else meter.name
        facts = (device.id, device.level, name, meter.interval_s(self._config["interval_s"]))
        checksum = _checksum(facts)
        for telegram in device.telegrams:
            for key, unit in zip(telegram.keys, telegram.units):
                checksum = crc32(key + unit.encode(), checksum) & _SMALL_INT
            await session.give_way()
        if checksum == self._progress.announced.get(meter.address):
            return False
        await self._note_if_unheard(session, meter.address, device)
        count = self._progress.begun[1] if self._progress.begun[0] == checksum else 0
        for topic, pieces in announcements(self._config, meter, name, device, count):
            await session.publish(topic, pieces, True, False)
            count += 1
            if count % _ENTITIES_PER_STEP == 0:
                await session.drain()
                self._progress.begun, session.has_got_on = (checksum, count), True
        await session.drain()
        self._progress.announced[meter.address], self._progress.begun = checksum, (0, 0)
        session.has_got_on = True
        add_missing(self._progress.untold, (meter,))
        add_missing(self._progress.polled, (meter,))
        return True

    async def _note_if_unheard(self, session: "Session", address: str, device: Device) -> None:
        """The device that stands in for a meter which has never answered goes when it does."""
        unheard = self._notes.get("unheard", [])
        if address in unheard and device.has_values:
            if device.id != device.place_id:
                await session.publish(withdrawal(self._config, device.place_id), (), True)
                await session.drain()
            await self._note("unheard", [other for other in unheard if other != address])
        elif address not in unheard and not device.has_values and device.id == device.place_id:
            await self._note("unheard", unheard + [address])

    async def _move_entities(self, session: "Session", prefix: bytes) -> bool:
        """Before any state goes to a place's topic. Returns whether some may still listen there."""
        from umbus_logger.home_assistant.old_entities import move_some  # once for each broker

        self._progress.move_tries += 1
        if await move_some(session, self._config["home_assistant_prefix"].encode(), prefix):
            self._progress.move_tries, session.has_got_on = 0, True
            return True
        await self._note("moved", self._progress.broker)
        return False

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
        self._progress.untold.remove(meter)
        if was_polled := meter in self._progress.polled:
            self._progress.polled.remove(meter)
        is_fresh, bits = self._is_fresh(meter), meter.alarm_bits
        is_alarming = bits or meter.address in self._progress.alarm_bits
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
            self._progress.alarm_bits[meter.address] = bits

    def _is_fresh(self, meter: "Meter") -> bool:
        """Home Assistant books a state as of now: only the running interval's reading is one."""
        if meter.failures or meter.read_s is None or meter.last_seq >= self._log.end_seq:
            return False
        age_s = self._time.uptime_s() - meter.read_s
        return age_s <= meter.interval_s(self._config["interval_s"]) + _CYCLE_S


def _checksum(facts: tuple) -> int:
    return crc32(repr(facts).encode()) & _SMALL_INT


def _problem(meter: "Meter", faults: list[str], alarm_bits: int) -> bytes:
    has_problem = b"true" if faults or meter.failures or alarm_bits else b"false"
    return _PROBLEM % (has_problem, json_texts(faults), meter.result.encode())


def _slug(text: str) -> str:
    return "".join([c if c.isalpha() or c.isdigit() else "_" for c in text])
