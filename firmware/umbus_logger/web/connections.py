"""Shows and changes the Wi-Fi, the broker and TLS. No change weakens them unless it says so."""

import os
from binascii import a2b_base64

from umbus_logger.config.document import ConfigError
from umbus_logger.system import files
from umbus_logger.system.errors import NetworkError

_PLAIN = ("name", "interval_s", "time_zone", "home_assistant")
# The first field of each says who gets to see the password.
_SECTIONS = {"wifi": ("ssid", "country"), "mqtt": ("host", "port", "user")}
# By section: the field that counts only from the next start on.
_AT_START = {"bus": "baud", "board": "bus_power_pin"}
_TLS_PATHS = {"ca_file": "/ca.der", "cert_file": "/client.der", "key_file": "/client-key.der"}
# The files that each level of TLS uses.
_TLS_LEVELS = {"off": (), "broker": ("ca_file",), "mutual": ("ca_file", "cert_file", "key_file")}
_UPLOAD = ".upload"
_MOST_UPLOAD_BYTES = 8192
# While there is no broker, this holds its safeguards for the next one.
_SET_ASIDE_PATH = "/mqtt.json"


def shown(config: dict) -> dict:
    """Without secrets: of a password, only whether there is one."""
    settings = {key: config[key] for key in _PLAIN}
    for name, fields in _SECTIONS.items():
        settings[name] = None
        if section := config[name]:
            settings[name] = {field: section[field] for field in fields}
            settings[name]["has_password"] = bool(section["password"])
    for name, field in _AT_START.items():
        settings[name] = {field: config[name][field]}
    settings["tls"] = _tls_level(config["mqtt"] or files.load_or_empty(_SET_ASIDE_PATH))
    return settings


def store_upload(piece: dict) -> None:
    """A piece of a certificate or a key, which is not used until a change names it."""
    try:
        path, data = _TLS_PATHS[piece["file"]] + _UPLOAD, a2b_base64(piece["data"])
    except (KeyError, TypeError, ValueError):
        raise ConfigError("give file as ca_file, cert_file or key_file, and data in Base64")
    offset = piece.get("offset", 0)
    if offset not in (0, files.size_bytes(path)):
        raise ConfigError("offset: a piece is missing; send the file again from 0")
    if offset + len(data) > _MOST_UPLOAD_BYTES:
        raise ConfigError(f"the file is over {_MOST_UPLOAD_BYTES} bytes; leave out other CAs")
    with open(path, "ab" if offset else "wb") as file:
        file.write(data)


def make_change(document: dict, changes: dict) -> tuple[list, dict]:
    """What the request leaves out stays as it is, passwords included.

    Gives what `put_in_place` takes, once the configuration has passed its check.
    """
    level, uploaded = changes.pop("tls", None), changes.pop("uploaded", [])
    broker = document.get("mqtt") or files.load_or_empty(_SET_ASIDE_PATH)
    broker.pop("crc", None)
    for key, value in changes.items():
        if key in _SECTIONS and isinstance(value, dict):
            value = _merge(key, broker if key == "mqtt" else document.get(key) or {}, value)
        elif key in _AT_START and isinstance(value, dict) and list(value) == [_AT_START[key]]:
            value = dict(document[key] if isinstance(document.get(key), dict) else {}, **value)
        elif key not in _PLAIN and key not in _SECTIONS:
            raise ConfigError(f"{key}: cannot be changed here; use `umbus deploy`")
        document[key] = value
    is_in_use, was = isinstance(document.get("mqtt"), dict), _tls_level(broker)
    if is_in_use and was != level == "off" and broker.get("password"):
        if "password" not in changes.get("mqtt", ()):
            raise ConfigError("mqtt.password: give it again to send it without TLS")
    _set_tls(broker, was if level is None else level, uploaded)
    private = _SECTIONS["mqtt"] + ("password",)
    return uploaded, {key: broker[key] for key in broker if not is_in_use and key not in private}


def put_in_place(uploaded: list, set_aside: dict) -> None:
    """Before the configuration is saved."""
    for field in uploaded:
        os.rename(_TLS_PATHS[field] + _UPLOAD, _TLS_PATHS[field])
    if set_aside:
        files.overwrite(_SET_ASIDE_PATH, set_aside)


def tidy_up(set_aside: dict) -> None:
    """After it is saved."""
    if not set_aside and files.size_bytes(_SET_ASIDE_PATH):
        os.remove(_SET_ASIDE_PATH)


def _set_tls(broker: dict, level: object, uploaded: object) -> None:
    if not isinstance(level, str) or level not in _TLS_LEVELS:
        raise ConfigError('tls: allowed are "off", "broker" and "mutual"')
    used = _TLS_LEVELS[level]
    if not isinstance(uploaded, list) or sum(f in uploaded for f in used) != len(uploaded):
        raise ConfigError("uploaded: list files that this level of tls uses")
    for field in _TLS_PATHS:
        if field in uploaded:
            broker[field] = _TLS_PATHS[field]
        elif field not in used:
            broker.pop(field, None)
        elif not broker.get(field):
            raise ConfigError(f"mqtt.{field} is missing; upload it first")
    if uploaded:
        _try_out({field: broker[field] + _UPLOAD * (field in uploaded) for field in used})


def _tls_level(broker: dict) -> str:
    return "mutual" if broker.get("cert_file") else "broker" if broker.get("ca_file") else "off"


def _try_out(paths: dict) -> None:
    from umbus_logger.network.tls_context import make_context

    try:
        make_context(dict({"cert_file": None}, **paths))
    except (NetworkError, ValueError, OSError):
        raise ConfigError("the logger cannot use this certificate or key; is it the right file?")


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
