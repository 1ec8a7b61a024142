"""The entities that Home Assistant is told a meter has, and the logger."""

import json

from umbus_logger import VERSION
from umbus_logger.billing.totals import is_counter
from umbus_logger.formats.text import topic

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus import Telegram
    from umbus_logger.home_assistant.devices import Device
    from umbus_logger.places.register import Register
    from umbus_logger.polling.meter import Meter

    Announcement = tuple[bytes, tuple[bytes, ...]]  # its topic, and its pieces

_EXPIRY_INTERVALS = 3
_NO_METER = "00000000000000"
_LOGGER_PROBLEM = "{{ 'ON' if value_json.get('alarms') else 'OFF' }}"
_LOGGER_ATTRIBUTES = (
    "{{ {'alarms': value_json.get('alarms', []), "
    "'meters_with_alarms': value_json.get('meters_with_alarms')} | tojson }}"
)
# Home Assistant refuses a unit outside its class, so a class is given only for these.
_CLASS_BY_UNIT = {
    "kWh": "energy",
    "MJ": "energy",
    "Mcal": "energy",
    "m³": "volume",
    "ft³": "volume",
    "gal": "volume",
    "W": "power",
    "var": "reactive_power",
    "VA": "apparent_power",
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
    config: dict, meter: "Meter", name: str | None, device: "Device", skip: int
) -> "Iterator[Announcement]":
    """Of a problem sensor, and of a sensor for each record, but for the first `skip` of these."""
    header = device.telegrams.first
    is_known = device.has_values or device.id != device.place_id
    medium = is_known and header.medium or "m-bus"
    model = _in_words(medium) + " meter"
    facts = {
        "name": name or f"{model} {is_known and header.id or meter.address}",
        "model": model,
        "manufacturer": is_known and header.manufacturer or "unknown",
        "serial_number": is_known and header.id or "unknown",
    }
    entities = _Entities(config, device.id, facts)
    if not skip:
        problem_topic = topic(config["name"], device.level, "problem", device.id)
        yield entities.problem_sensor(problem_topic, "{{ 'ON' if value_json.problem else 'OFF' }}")
    state_topic = topic(config["name"], device.level, "state", device.id)
    expiry_s = _EXPIRY_INTERVALS * meter.interval_s(config["interval_s"])
    first = max(skip - 1, 0)
    for telegram in device.telegrams:
        labels = telegram.labels() if first < len(telegram.keys) else []
        for index in range(first, len(labels)):
            entity = _classify(telegram, index, medium)
            entity.update(name=labels[index], state_topic=state_topic, expire_after=expiry_s)
            yield entities.sensor(telegram.keys[index].decode(), entity)
        first = max(first - len(telegram.keys), 0)


def logger_announcement(config: dict) -> "Announcement":
    facts = {"name": config["name"], "model": "M-Bus logger", "sw_version": VERSION}
    entities = _Entities(config, "logger_" + config["name"].encode().hex(), facts)
    status_topic = topic(config["name"], "status")
    return entities.problem_sensor(status_topic, _LOGGER_PROBLEM, _LOGGER_ATTRIBUTES)


def withdrawal(config: dict, device_id: str) -> bytes:
    """The topic on which an empty message removes the device's problem sensor."""
    return _Entities(config, device_id, {}).config_topic("binary_sensor", "problem")


def bare_readout(address: str, register: "Register") -> bytes:
    """For a meter with no reading at hand: a telegram that only names it, as the register does."""
    stays = register.stays_at(address)
    meter = stays[-1].meter if stays and len(stays[-1].meter) == len(_NO_METER) else _NO_METER
    maker, medium = bytes.fromhex(meter[8:12]), bytes.fromhex(meter[12:])
    number = bytes(reversed(bytes.fromhex(meter[:8])))
    # The fields C, A and CI of a reply, and its header. The master's own code would take 8 kB.
    body = b"\x08\0\x72" + number + maker + b"\0" + medium + bytes(4)
    return bytes((len(address),)) + address.encode() + bytes((len(body),)) + body


class _Entities:
    """Of one device."""

    def __init__(self, config: dict, device_id: str, facts: dict) -> None:
        self._prefix = config["home_assistant_prefix"]
        self._id = "umbus_" + device_id
        shared = {
            "availability_topic": topic(config["name"], "status"),
            "availability_template": "{{ 'online' if value_json.online else 'offline' }}",
            "origin": {"name": "umbus", "sw_version": VERSION},
            "device": dict(facts, identifiers=[self._id]),
        }
        self._shared_json = json.dumps(shared).encode()[1:]

    def problem_sensor(
        self, state_topic: str, template: str, attributes_template: str = ""
    ) -> "Announcement":
        entity = {
            "name": "Problem",
            "state_topic": state_topic,
            "json_attributes_topic": state_topic,
            "value_template": template,
            "device_class": "problem",
            "entity_category": "diagnostic",
        }
        if attributes_template:
            entity["json_attributes_template"] = attributes_template
        return self._complete("binary_sensor", "problem", entity)

    def sensor(self, key: str, entity: dict) -> "Announcement":
        entity["value_template"] = "{{ value_json.get('%s') }}" % key  # None is "unknown"
        return self._complete("sensor", key, entity)

    def config_topic(self, platform: str, key: str) -> bytes:
        return "/".join((self._prefix, platform, self._id, key, "config")).encode()

    def _complete(self, platform: str, key: str, entity: dict) -> "Announcement":
        entity["unique_id"] = self._id + "_" + key
        pieces = (json.dumps(entity).encode()[:-1], b", ", self._shared_json)
        return self.config_topic(platform, key), pieces


def _classify(telegram: "Telegram", index: int, medium: str) -> dict:
    """From the layout alone: a whole record would take the decoder's tables, and their heap."""
    unit, is_current = telegram.units[index], telegram.current[index]
    value, is_total = telegram.json_value(index), is_counter(telegram, index)
    entity: dict = {} if is_current else {"enabled_by_default": False}
    if value.startswith(b'"') or not (unit or is_total):
        entity["entity_category"] = "diagnostic"
        return entity
    if unit:
        entity["unit_of_measurement"] = unit
    device_class = _CLASS_BY_UNIT.get(unit)
    if device_class == "volume" and is_total:
        # The Energy dashboard takes "water" and "gas", and a heat meter's volume is neither.
        device_class = "water" if "water" in medium else "gas" if "gas" in medium else "volume"
    is_difference = device_class == "temperature" and b"difference" in telegram.keys[index]
    if device_class and not (is_difference or unit == "gal" and device_class == "gas"):
        entity["device_class"] = device_class
    if is_current and is_total:
        # "total_increasing" survives a register's roll-over, but refuses negative values.
        entity["state_class"] = "total" if value.startswith(b"-") else "total_increasing"
    elif is_current and device_class not in ("energy", "volume"):
        entity["state_class"] = "measurement"
    return entity


def _in_words(key: str) -> str:
    return key[:1].upper() + key[1:].replace("_", " ")
