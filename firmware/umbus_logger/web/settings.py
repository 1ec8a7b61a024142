"""The part of the configuration that the page may see and change."""

from umbus.address import parse_address
from umbus_logger.config.document import (
    CONFIG_PATH,
    LAST_GOOD_PATH,
    ConfigError,
    parse,
)
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.poller import Logger

_PLAIN = ("name", "interval_s", "home_assistant")
# The first field of each says who gets to see the password.
_SECTIONS = {"wifi": ("ssid", "country"), "mqtt": ("host", "port", "user")}


def visible(config: dict) -> dict:
    """Without secrets: of a password, only whether there is one."""
    shown = {key: config[key] for key in _PLAIN}
    for name, fields in _SECTIONS.items():
        shown[name] = None
        if section := config[name]:
            shown[name] = {field: section[field] for field in fields}
            shown[name]["has_password"] = bool(section["password"])
    return shown


async def change(logger: "Logger", changes: dict) -> None:
    """What `changes` leaves out stays as it is, passwords included."""
    async with logger.bus:
        document = _stored(logger)
        for key, value in changes.items():
            if key in _SECTIONS and isinstance(value, dict):
                value = _merge(key, document.get(key) or {}, value)
            elif key not in _PLAIN and key not in _SECTIONS:
                raise ConfigError(f"{key}: cannot be changed here; use `umbus deploy`")
            document[key] = value
        _apply(logger, document)


async def change_meter(logger: "Logger", address: str, changes: dict | None) -> None:
    """Adds or changes a meter; None removes it. Discovered meters become configured ones."""
    try:
        address = str(parse_address(address))
    except ValueError as error:
        raise ConfigError(f"address: {error}")
    async with logger.bus:
        entries = [meter.entry() for meter in logger.meters]
        addresses = [entry["address"] for entry in entries]
        at = addresses.index(address) if address in addresses else len(entries)
        entry = (entries[at:] or [{}])[0]
        entry.update(changes or {})
        entry["address"] = address
        entries[at : at + 1] = [] if changes is None else [entry]
        document = _stored(logger)
        document["meters"] = entries
        _apply(logger, document)


def _merge(name: str, section: dict, changes: dict) -> dict:
    receiver = _SECTIONS[name][0]
    moved = changes.get(receiver, section.get(receiver)) != section.get(receiver)
    if moved and section.get("password") and "password" not in changes:
        raise ConfigError(f"{name}.password: give it again with a new {receiver}")
    for field, value in changes.items():
        if field in _SECTIONS[name] or field == "password":
            section[field] = value
        elif field != "has_password":
            raise ConfigError(f"{name}.{field}: cannot be changed here; use `umbus deploy`")
    return section


def _stored(logger: "Logger") -> dict:
    path = LAST_GOOD_PATH if "config_error" in logger.problems else CONFIG_PATH
    return parse(files.read_bytes(path))


def _apply(logger: "Logger", document: dict) -> None:
    from umbus_logger.config.check import check

    config = check(document)
    files.save(CONFIG_PATH, document)
    logger.problems.pop("config_error", None)
    logger.configure(config)
