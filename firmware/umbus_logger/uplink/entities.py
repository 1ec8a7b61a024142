"""The entities that Home Assistant is told a meter has."""

from umbus_logger import VERSION
from umbus_logger.formats import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus.records import Record
    from umbus.telegram import Telegram
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Logger
    from umbus_logger.store.reader import Reading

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


def announcements(logger: "Logger", meter: "Meter", reading: "Reading") -> "Iterator[tuple]":
    """The topic and the configuration of a problem sensor, and of a sensor for each record."""
    device = None
    for telegram in messages.telegrams(reading, meter.key()):
        if device is None:
            device = _Device(logger, meter, telegram)
            yield device.problem_sensor()
        for record in telegram.records:
            yield device.sensor(record)


class _Device:
    def __init__(self, logger: "Logger", meter: "Meter", header: "Telegram") -> None:
        self._config = logger.config
        self._medium = header.medium or "m-bus"
        self._expiry_s = _EXPIRY_INTERVALS * meter.interval_s(logger.config["interval_s"])
        name = messages.topic_name(logger.meters, meter.address, header.id)
        self._topic = messages.topic(logger.config["name"], name)
        # The meter's own identity where it has one, so that renaming or moving it changes nothing.
        identity = f"{header.manufacturer}_{header.id}_{header.medium}"
        if not messages.has_id(header.id):
            identity = f"{logger.config['name'].encode().hex()}_{meter.address}"
        self._id = "umbus_" + "".join(c if c.isalpha() or c.isdigit() else "_" for c in identity)
        model = _in_words(self._medium) + " meter"
        self._device = {
            "identifiers": [self._id],
            "name": meter.name or f"{model} {header.id or meter.address}",
            "model": model,
            "manufacturer": header.manufacturer or "unknown",
            "serial_number": header.id or "unknown",
        }

    def problem_sensor(self) -> tuple[str, dict]:
        entity = {
            "state_topic": self._topic + "/problem",
            "json_attributes_topic": self._topic + "/problem",
            "value_template": "{{ 'ON' if value_json.problem else 'OFF' }}",
            "device_class": "problem",
            "entity_category": "diagnostic",
        }
        return self._complete("binary_sensor", "problem", entity)

    def sensor(self, record: "Record") -> tuple[str, dict]:
        entity = _classify(record, self._medium)
        entity["state_topic"] = self._topic + "/state"
        entity["value_template"] = "{{ value_json.get('%s') }}" % record.key  # None is "unknown"
        entity["expire_after"] = self._expiry_s
        return self._complete("sensor", record.key, entity)

    def _complete(self, platform: str, key: str, entity: dict) -> tuple[str, dict]:
        entity["name"] = _in_words(key)
        entity["unique_id"] = f"{self._id}_{key}"
        entity["availability_topic"] = messages.topic(self._config["name"], "status")
        entity["availability_template"] = "{{ 'online' if value_json.online else 'offline' }}"
        entity["origin"] = {"name": "umbus", "sw_version": VERSION}
        entity["device"] = self._device
        return f"{self._config['home_assistant_prefix']}/{platform}/{self._id}/{key}/config", entity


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
