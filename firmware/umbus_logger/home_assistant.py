"""Home Assistant's MQTT discovery: a device for each meter, and its fresh values."""

import asyncio
import json
from binascii import crc32

from umbus_logger import VERSION, messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.records import Record
    from umbus.telegram import Telegram
    from umbus_logger.log_reader import Reading
    from umbus_logger.logger import Logger
    from umbus_logger.meter import Meter
    from umbus_logger.mqtt import Session

_EXPIRY_INTERVALS = 3
_SUBSCRIBE_MS = 1000  # Home Assistant needs a moment to subscribe to a new entity's topic
_TOTALS = ("energy", "volume", "mass")
# Home Assistant refuses a unit outside its class, so a class is given only for these.
_CLASS_BY_UNIT = {
    "kWh": "energy",
    "MJ": "energy",
    "Mcal": "energy",
    "m³": "volume",
    "ft³": "volume",
    "gal": "volume",
    "W": "power",
    "m³/h": "volume_flow_rate",
    "°C": "temperature",
    "°F": "temperature",
    "s": "duration",
    "V": "voltage",
    "A": "current",
    "Hz": "frequency",
    "bar": "pressure",
}


class HomeAssistant:
    """Lasts for one connection, so that each connection announces everything again."""

    def __init__(self, logger: "Logger") -> None:
        self._logger = logger
        self._prefix = logger.config["home_assistant_prefix"]
        # It stays here even if the prefix is changed, unless the user moves it too.
        self.birth_topic = "homeassistant/status"
        self.start_over()

    def start_over(self) -> None:
        self._announced: dict[str, int] = {}  # by address: a checksum of the entities
        self._waiting = list(self._logger.meters)

    def note_cycle(self, meters: "list[Meter]") -> None:
        self._waiting += [meter for meter in meters if meter not in self._waiting]

    async def publish(self, session: "Session") -> None:
        meters, self._waiting = self._waiting, []
        readings = [(meter, meter.last) for meter in meters if meter.last]
        if not readings:
            return
        news = False
        for meter, reading in readings:
            news = await self._announce(session, meter, reading) or news
        if news:
            await asyncio.sleep_ms(_SUBSCRIBE_MS)
        for meter, reading in readings:
            await self._publish_state(session, meter, reading)

    async def _announce(self, session: "Session", meter: "Meter", reading: "Reading") -> bool:
        """Returns whether the meter's entities were new."""
        checksum = 0
        for telegram in messages.telegrams(reading, meter.key()):
            checksum = crc32(str(telegram.id).encode(), checksum)
            for record in telegram.records:
                checksum = crc32(f"{record.key}{record.unit}".encode(), checksum)
        if self._announced.get(meter.address, 0) == checksum:
            return False
        self._announced[meter.address] = checksum
        first = None
        for telegram in messages.telegrams(reading, meter.key()):
            if first is None:
                first = telegram
                await self._announce_entity(session, meter, first, "binary_sensor", "problem", {})
            for record in telegram.records:
                entity = _sensor(record, first.medium or "")
                await self._announce_entity(session, meter, first, "sensor", record.key, entity)
        return True

    async def _announce_entity(
        self,
        session: "Session",
        meter: "Meter",
        header: "Telegram",
        kind: str,
        key: str,
        entity: dict,
    ) -> None:
        logger = self._logger
        device_id = self._device_id(meter, header)
        if kind == "sensor":
            entity["state_topic"] = self._topic(meter, header, "state")
            entity["value_template"] = "{{ value_json['%s'] | default(None) }}" % key
            interval_s = meter.interval_s(logger.config["interval_s"])
            entity["expire_after"] = _EXPIRY_INTERVALS * interval_s + 60
        else:
            entity["state_topic"] = self._topic(meter, header, "problem")
            entity["json_attributes_topic"] = entity["state_topic"]
            entity["value_template"] = "{{ 'ON' if value_json.problem else 'OFF' }}"
            entity["device_class"] = "problem"
            entity["entity_category"] = "diagnostic"
        entity["name"] = _in_words(key)
        entity["unique_id"] = f"{device_id}_{kind}_{key}"
        entity["availability_topic"] = messages.topic(logger.config["name"], "status")
        entity["availability_template"] = "{{ 'online' if value_json.online else 'offline' }}"
        entity["origin"] = {"name": "umbus", "sw_version": VERSION}
        model = _in_words(header.medium or "M-Bus") + " meter"
        entity["device"] = {
            "identifiers": [device_id],
            "name": meter.name or f"{model} {header.id or meter.address}",
            "model": model,
            "manufacturer": header.manufacturer or "unknown",
            "serial_number": header.id or "unknown",
        }
        topic = f"{self._prefix}/{kind}/{device_id}/{key}/config"
        await session.publish(topic, [json.dumps(entity).encode()], True)

    async def _publish_state(self, session: "Session", meter: "Meter", reading: "Reading") -> None:
        first = None
        faults: list[str] = []
        values: list[bytes] = []
        for telegram in messages.telegrams(reading, meter.key()):
            first = first or telegram
            faults += [fault for fault in telegram.faults if fault not in faults]
            for record in telegram.records:
                messages.add_member(values, f'"{record.key}": {record.value_json()}')
        if first is None or meter.result == "not_read_yet" and not self._is_fresh(meter, reading):
            return
        if self._is_fresh(meter, reading):
            await session.publish(self._topic(meter, first, "state"), [b"{"] + values + [b"}"])
        problem = {
            "problem": bool(faults or meter.failures),
            "faults": faults,
            "result": meter.result,
        }
        await session.publish(self._topic(meter, first, "problem"), [json.dumps(problem).encode()])

    def _is_fresh(self, meter: "Meter", reading: "Reading") -> bool:
        """Home Assistant books a state as of now: only the running interval's reading is one."""
        logger = self._logger
        if meter.failures or meter.read_s is None or reading.seq >= logger.log.end_seq:
            return False
        interval_s = meter.interval_s(logger.config["interval_s"])
        return logger.time.uptime_s() - meter.read_s <= interval_s + 60

    def _device_id(self, meter: "Meter", header: "Telegram") -> str:
        """The meter's own identity where it has one, so that renaming or moving it changes nothing."""
        if messages.has_id(header.id):
            identity = f"{header.manufacturer}_{header.id}_{header.medium}"
        else:
            identity = f"{self._logger.config['name'].encode().hex()}_{meter.address}"
        return "umbus_" + "".join(c if c.isalpha() or c.isdigit() else "_" for c in identity)

    def _topic(self, meter: "Meter", header: "Telegram", leaf: str) -> str:
        logger = self._logger
        name = messages.topic_name(logger.meters, meter.address, header.id)
        return messages.topic(logger.config["name"], name, leaf)


def _sensor(record: "Record", medium: str) -> dict:
    entity: dict = {}
    if not record.current:
        entity["enabled_by_default"] = False
    if not record.unit or not record.is_number and record.value_text() is not None:
        entity["entity_category"] = "diagnostic"
        return entity
    entity["unit_of_measurement"] = record.unit
    device_class = _CLASS_BY_UNIT.get(record.unit)
    is_total = record.quantity in _TOTALS and record.function == "instantaneous"
    if device_class == "volume" and is_total:
        # The Energy dashboard takes "water" and "gas", and a heat meter's volume is neither.
        device_class = "water" if "water" in medium else "gas" if "gas" in medium else "volume"
    if record.unit == "gal" and device_class == "gas" or "difference" in record.quantity:
        device_class = None
    if device_class:
        entity["device_class"] = device_class
    if record.current and is_total:
        # "total_increasing" survives a register's roll-over, but refuses negative values.
        negative = record.value_json().startswith("-")
        entity["state_class"] = "total" if negative else "total_increasing"
    elif record.current and device_class not in ("energy", "volume"):
        entity["state_class"] = "measurement"
    return entity


def _in_words(key: str) -> str:
    return key[:1].upper() + key[1:].replace("_", " ")
