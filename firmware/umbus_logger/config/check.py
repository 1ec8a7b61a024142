"""Says what `config.json` may hold, checks it, and fills in the defaults."""

from umbus_logger.config.document import ConfigError
from umbus_logger.config.ids import typed_address

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_METERS = 250
_BAUDS = (300, 600, 1200, 2400, 4800, 9600)
_MONTH_S = 31 * 86400

# A field is (kind, default, *limits). Limits of text are in bytes of UTF-8.
# A section is (kind, default, fields); `true` stands for its defaults and `false` switches it off.
_PIN = ("number", None, 0, 48)
_FILE = ("text", None, 1, 255)
METER_FIELDS = {
    "address": ("address", None),
    "name": ("text", None, 1, 64),
    "interval_s": ("number", None, 1, _MONTH_S),
    "min_gap_s": ("number", None, 1, _MONTH_S),
    "leak": ("switch", None),
    "standstill_days": ("number", None, 1, 400),
    "baud": ("choice", None, _BAUDS),
    "reply_window_ms": ("number", None, 0, 10_000),
    "attempts": ("number", None, 1, 10),
    "max_telegrams": ("number", None, 1, 64),
    "wake_up": ("wake_up", None),
    "requests": ("requests", None),
    "application_reset": ("switch", None),
    "fabrication_number": ("digits", None),
    "data_set": ("any", None),
    "select": ("any", None),
    "key": ("key", None),
}
_BUS = {
    "baud": ("choice", 2400, _BAUDS),
    "reply_window_ms": ("number", 0, 0, 10_000),
    "rest_ms": ("number", 20, 0, 5000),
    "attempts": ("number", 3, 1, 10),
}
_BOARD = {
    "uart": ("number", None, 0, 2),
    "tx_pin": _PIN,
    "rx_pin": _PIN,
    "led_pin": _PIN,
    "button_pin": _PIN,
    "bus_power_pin": _PIN,
    "bus_settle_ms": ("number", 1000, 0, 60_000),
    "battery_pin": _PIN,
    "battery_scale_percent": ("number", 200, 100, 2000),
    "battery_low_mv": ("number", 3300, 0, 60_000),
}
_WIFI = {
    "ssid": ("text", None, 1, 32),
    "password": ("text", "", 0, 64),
    "country": ("text", None, 2, 2),
}
_MQTT = {
    "host": ("host", None),
    "port": ("number", None, 1, 65535),
    "user": ("text", None, 1, 128),
    "password": ("text", "", 0, 512),
    "ca_file": _FILE,
    "cert_file": _FILE,
    "key_file": _FILE,
    "timeout_s": ("number", 10, 1, 60),
    "keepalive_s": ("number", 60, 5, 3600),
    "commands": ("switch", True),
    "meter_changes": ("switch", False),
}
_WEB = {
    "password": ("text", None, 8, 64),
    "setup_password": ("text", None, 8, 63),
    "setup_minutes": ("number", 15, 1, 240),
    "port": ("number", None, 1, 65535),
}
_BATTERY = {"upload_every": ("number", 24, 1, 10_000), "radio_limit_s": ("number", 60, 5, 600)}
_MODBUS = {
    "enabled": ("switch", True),
    "port": ("number", 502, 1, 65535),
    "values": ("registers", ()),
}
FIELDS = {
    "name": ("text", "logger", 1, 32),
    "interval_s": ("number", 900, 1, _MONTH_S),
    "time_zone": ("zone", "UTC0"),
    "meters": ("meters", ()),
    "bus": ("section", True, _BUS),
    "board": ("section", True, _BOARD),
    "wifi": ("section", None, _WIFI),
    "mqtt": ("section", None, _MQTT),
    "ntp_server": ("host", "pool.ntp.org"),
    "battery": ("section", None, _BATTERY),
    "web": ("section", True, _WEB),
    "gateway": ("section", None, {"port": ("number", 10001, 1, 65535)}),
    "modbus": ("section", None, _MODBUS),
    "home_assistant": ("switch", False),
    "home_assistant_prefix": ("prefix", "homeassistant"),
}
_REQUIRED = ("address", "ssid", "host")
# Each pair is a field of "mqtt", and another that it cannot do without.
_NEEDS = (
    ("password", "user"),
    ("cert_file", "key_file"),
    ("key_file", "cert_file"),
    ("cert_file", "ca_file"),
)


def check(document: dict) -> dict:
    """Returns the configuration with every default filled in, or raises ConfigError.

    A meter has only the fields that it was given.
    """
    config = _section(document, FIELDS, "")
    for name in ("bus", "board"):
        if config[name] is None:
            raise ConfigError(f"{name}: found false; allowed: an object")
    if mqtt := config["mqtt"]:
        for given, needed in _NEEDS:
            if mqtt[given] and not mqtt[needed]:
                raise ConfigError(f"mqtt.{needed} is missing; mqtt.{given} needs it")
        mqtt["port"] = mqtt["port"] or (8883 if mqtt["ca_file"] else 1883)
    if modbus := config["modbus"]:
        for name in ("web", "gateway"):
            if config[name] and modbus["port"] == (config[name]["port"] or 80):
                raise ConfigError(f"modbus.port: {modbus['port']} is {name}.port; take another")
    return config


def _section(given: dict, fields: dict, prefix: str) -> dict:
    """Checks an object against a table of fields. `prefix` is its path, for error messages."""
    for key in given:
        if key not in fields and not key.startswith("_"):  # such a key is a note
            from umbus_logger.config.errors import unknown_key

            raise unknown_key(prefix, key, fields)
    section = {}
    for key, field in fields.items():
        value = given.get(key)
        if value is None:
            if key in _REQUIRED:
                raise ConfigError(f"{prefix}{key} is missing")
            value = field[1]
        try:
            section[key] = None if value is None else _convert(value, field, prefix + key)
        except (ValueError, OverflowError):
            from umbus_logger.config.errors import wrong_value

            raise wrong_value(prefix + key, value, field)
    return section


def _convert(value: "Any", field: tuple, path: str) -> "Any":
    """Returns a value in the form that its field asks for, or raises ValueError."""
    kind = field[0]
    if kind == "meters":
        return _meters(value)
    if kind == "section":
        _require(isinstance(value, (bool, dict)))
        return (
            None
            if value is False
            else _section({} if value is True else value, field[2], path + ".")
        )
    if kind == "registers":
        from umbus_logger.config.registers import check_values

        return check_values(value, _section)
    if kind == "requests":
        from umbus.read_options import parse_requests

        return parse_requests(value)
    if kind == "wake_up":
        _require(value == "zeros" or isinstance(value, bool))
        return value
    if kind in ("switch", "any"):
        _require(kind == "any" or isinstance(value, bool))
        return value
    if isinstance(value, float) and value == int(value):
        value = int(value)
    _require(isinstance(value, (int, str)) and not isinstance(value, bool))
    if kind == "address":
        return str(typed_address(value))
    if kind in ("number", "choice"):
        value = int(value)
        _require(value in field[2] if kind == "choice" else field[2] <= value <= field[3])
        return value
    return _text(str(value), field)


def _text(text: str, field: tuple) -> str:
    kind = field[0]
    if kind == "text":
        _require(field[2] <= len(text.encode()) <= field[3] and all(c >= " " for c in text))
        return text
    text = text.strip()
    if kind == "zone":
        from umbus_logger.clock.zone import Zone

        text = "UTC0" if text == "UTC" else text
        Zone(text)
    elif kind == "key":
        text = text.replace(" ", "")
        _require(len(bytes.fromhex(text)) == 16)
    elif kind == "digits":
        _require(text.isdigit() and len(text) <= 8)
        text = "0" * (8 - len(text)) + text
    else:
        marks = "-_/" if kind == "prefix" else "-_."
        _require(0 < len(text) <= 100 and not text.startswith(".") and ".." not in text)
        _require(all(c in marks or c < "\x7f" and (c.isalpha() or c.isdigit()) for c in text))
    return text


def _meters(entries: "Any") -> list:
    _require(isinstance(entries, (list, tuple)) and len(entries) <= MAX_METERS)
    meters = []
    used: dict[str, set] = {"address": set(), "name": set()}
    for index, entry in enumerate(entries):
        prefix = f"meters[{index}]."
        fields = _section(
            entry if isinstance(entry, dict) else {"address": entry}, METER_FIELDS, prefix
        )
        meter = {key: value for key, value in fields.items() if value is not None}
        for key, taken in used.items():
            if meter.get(key) in taken:
                raise ConfigError(f'{prefix}{key}: "{meter[key]}" is used twice; give each its own')
            if key in meter:
                taken.add(meter[key])
        if "data_set" in meter or "select" in meter:
            _check_preparation(meter, prefix)
        meters.append(meter)
    return meters


def _check_preparation(meter: dict, prefix: str) -> None:
    from umbus.commands.readout import preparation

    try:
        preparation(meter.get("data_set"), meter.get("select"))
    except ValueError as error:
        raise ConfigError(f"{prefix}data_set or select: {error}")


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError
