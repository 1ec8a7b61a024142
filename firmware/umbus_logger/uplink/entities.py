"""The entities that Home Assistant is told a meter has."""

import json

from umbus_logger import VERSION
from umbus_logger.formats.text import topic
from umbus_logger.polling.meter import has_id

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus.records import Record
    from umbus.telegram import Telegram
    from umbus_logger.formats.messages import Telegrams
    from umbus_logger.polling.meter import Meter

    Announcement = tuple[bytes, tuple[bytes, ...]]  # its topic, and its pieces

_EXPIRY_INTERVALS = 3
_TOTALS = ("energy", "reactive_energy", "apparent_energy", "volume", "mass", "hca_units")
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


def announcements(
    config: dict, meter: "Meter", topic_name: str, telegrams: "Telegrams"
) -> "Iterator[Announcement]":
    """The topic and the configuration of a problem sensor, and of a sensor for each record."""
    device = _Device(config, meter, topic_name, telegrams.first)
    yield device.problem_sensor()
    for telegram in telegrams:
        for index in range(len(telegram.keys)):
            yield device.sensor(telegram.record(index))


class _Device:
    def __init__(self, config: dict, meter: "Meter", topic_name: str, header: "Telegram") -> None:
        self._prefix = config["home_assistant_prefix"]
        self._medium = header.medium or "m-bus"
        self._expiry_s = _EXPIRY_INTERVALS * meter.interval_s(config["interval_s"])
        self._state_topic = topic(config["name"], topic_name, "state")
        self._problem_topic = topic(config["name"], topic_name, "problem")
        # The meter's own identity where it has one, so that renaming or moving it changes nothing.
        identity = f"{header.manufacturer}_{header.id}_{header.medium}"
        if not has_id(header.id):
            identity = f"{config['name'].encode().hex()}_{meter.address}"
        self._id = "umbus_" + "".join(c if c.isalpha() or c.isdigit() else "_" for c in identity)
        model = _in_words(self._medium) + " meter"
        device = {
            "identifiers": [self._id],
            "name": meter.name or f"{model} {header.id or meter.address}",
            "model": model,
            "manufacturer": header.manufacturer or "unknown",
            "serial_number": header.id or "unknown",
        }
        shared = {
            "availability_topic": topic(config["name"], "status"),
            "availability_template": "{{ 'online' if value_json.online else 'offline' }}",
            "origin": {"name": "umbus", "sw_version": VERSION},
            "device": device,
        }
        self._shared_json = json.dumps(shared).encode()[1:]

    def problem_sensor(self) -> "Announcement":
        entity = {
            "state_topic": self._problem_topic,
            "json_attributes_topic": self._problem_topic,
            "value_template": "{{ 'ON' if value_json.problem else 'OFF' }}",
            "device_class": "problem",
            "entity_category": "diagnostic",
        }
        return self._complete("binary_sensor", "problem", entity)

    def sensor(self, record: "Record") -> "Announcement":
        entity = _classify(record, self._medium)
        entity["state_topic"] = self._state_topic
        entity["value_template"] = "{{ value_json.get('%s') }}" % record.key  # None is "unknown"
        entity["expire_after"] = self._expiry_s
        return self._complete("sensor", record.key, entity)

    def _complete(self, platform: str, key: str, entity: dict) -> "Announcement":
        entity["name"] = _in_words(key)
        entity["unique_id"] = self._id + "_" + key
        levels = (self._prefix, platform, self._id, key, "config")
        pieces = (json.dumps(entity).encode()[:-1], b", ", self._shared_json)
        return "/".join(levels).encode(), pieces


def _classify(record: "Record", medium: str) -> dict:
    entity: dict = {}
    if not record.current:
        entity["enabled_by_default"] = False
    is_total = record.quantity in _TOTALS and record.function == "instantaneous"
    is_text = not record.is_number and record.value_text() is not None
    if is_text or not (record.unit or is_total):
        entity["entity_category"] = "diagnostic"
        return entity
    if record.unit:
        entity["unit_of_measurement"] = record.unit
    device_class = _CLASS_BY_UNIT.get(record.unit)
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
