"""Turns a configuration as it was typed into the JSON that a board reads.

A value that a board accepts stays as it is. What is still wrong is left to the board's own check.
"""

import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from umbus.address import parse_address
from umbus_logger.config.check import FIELDS, METER_FIELDS
from umbus_logger.config.unicode import mend_text
from umbus_tools.configuration import loose_json, values
from umbus_tools.configuration.loose_json import Members, Node
from umbus_tools.configuration.text_files import LineError, read_text

_NOTE = re.compile(r"[_#/$].*|comments?|notes?|remarks?|description", re.IGNORECASE | re.DOTALL)
_NUMBER_WITH_WORD = re.compile(r"(?:gpio|gp|io)?\s*([0-9]{1,9})\s*(?:baud|bd|bps|mv|%)?")
_BROKER_ADDRESS = re.compile(
    r"(?:(mqtts?|tcp|ssl|tls)://)?([\w.-]+)(?::([0-9]{1,5}))?/?", re.IGNORECASE
)
_MAY_BE_BLANK = re.compile(r"meters\[[0-9]+\]\.name|mqtt\.user|wifi\.country")


@dataclass
class Cleaned:
    document: dict = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)  # by paths such as "meters[1].name"
    doubts: list[str] = field(default_factory=list)  # each starts with a path
    remarks: list[str] = field(default_factory=list)
    has_comments: bool = False

    def locate(self, message: str) -> LineError:
        """`message` starts with a path. One that is not in the file gets its parent's line."""
        path = message.partition(": ")[0]
        while path and path not in self.lines:
            path = path[: max(0, *map(path.rfind, " .["))]
        return LineError(self.lines.get(path), message)


def read(path: Path) -> Cleaned:
    """Raises LineError. Notes stay, each under a key that starts with "_"."""
    text, remarks = read_text(path)
    root, has_comments = loose_json.parse(text)
    cleaned = Cleaned(remarks=remarks, has_comments=has_comments)
    cleaned.document = _section(root.value, FIELDS, "", cleaned)
    return cleaned


def without_notes(value: Any) -> Any:
    """They would take a board's RAM."""
    if isinstance(value, dict):
        return {key: without_notes(each) for key, each in value.items() if key[:1] != "_"}
    return [without_notes(each) for each in value] if isinstance(value, list) else value


def _section(members: Members, fields: dict, prefix: str, cleaned: Cleaned) -> dict:
    section: dict = {}
    for typed_key, node in members:
        key = _known_key(mend_text(typed_key), node, fields)
        if _NOTE.fullmatch(key.strip()):
            key = "_" + key.strip().removeprefix("_")
            key += str(len(section)) if key in section else ""
        elif key in section:
            cause = f'"{key}" stands twice in one object, and the first would be lost'
            raise LineError(node.line, cause)
        elif fields is FIELDS and key not in FIELDS:
            _refuse_stray_key(key, node)
        section[key] = _value(node, fields.get(key, ("any",)), prefix + key, cleaned)
    if prefix == "mqtt." and isinstance(section.get("host"), str):
        _split_broker_address(section, cleaned)
    return section


def _refuse_stray_key(key: str, node: Node) -> None:
    """One that belongs in a section. The board's check would suggest a mere look-alike."""
    sections: dict[str, Any] = {
        name: spec[2] for name, spec in FIELDS.items() if spec[0] == "section"
    }
    homes = [f'"{name}"' for name, fields in sections.items() if key.lower() in fields]
    if homes:
        raise LineError(node.line, f"{key}: unknown key here; it belongs in {' or '.join(homes)}")


def _split_broker_address(mqtt: dict, cleaned: Cleaned) -> None:
    """Such as "mqtt://broker:1883", as other programs take it."""
    if not (address := _BROKER_ADDRESS.fullmatch(mqtt["host"].strip())):
        return
    scheme, mqtt["host"], port = address.groups()
    if (scheme or "").lower() in ("mqtts", "ssl", "tls") and not mqtt.get("ca_file"):
        raise cleaned.locate(f'mqtt.host: {scheme}:// asks for TLS; add "ca_file"')
    if port and mqtt.get("port") not in (None, int(port)):
        raise cleaned.locate(f'mqtt.host: it has the port {port}, and "port" another; keep one')
    if port:
        mqtt["port"] = int(port)


def _known_key(typed: str, node: Node, fields: dict) -> str:
    """In any case, and with any marks between its words; or else the key as it was typed."""
    if _NOTE.fullmatch(typed.strip()):
        return typed
    letters = re.sub(r"[\W_]", "", typed.lower())
    has_unit = re.fullmatch(r"[0-9].*[A-Za-z]\.?", node.typed) and isinstance(node.value, str)
    for key in fields:
        stem = re.sub("_(s|ms|minutes|days)$", "", key) if has_unit else key
        if letters in (key.replace("_", ""), stem.replace("_", "")):
            return key
    is_id = letters == "id" and len(node.typed.strip()) > 3  # a short one could be either kind
    return "address" if is_id and "address" in fields else typed


def _value(node: Node, spec: tuple, path: str, cleaned: Cleaned) -> Any:
    cleaned.lines[path] = node.line
    kind = spec[0]
    if isinstance(node.value, Members):
        fields = METER_FIELDS if kind == "address" else spec[2] if kind == "section" else {}
        return _section(node.value, fields, path + ".", cleaned)
    if isinstance(node.value, list):
        each = ("address",) if kind == "meters" else ("any",)
        return [_value(item, each, f"{path}[{n}]", cleaned) for n, item in enumerate(node.value)]
    if node.value is None or isinstance(node.value, bool):
        return node.value
    try:
        if isinstance(node.value, str):
            node = node._replace(value=_sound_text(node.value))
        if kind == "address":
            return _address(node, path, cleaned.doubts)
        return _plain(node, kind, path)
    except ValueError as error:
        is_shown = kind in ("address", "number") and len(node.typed) <= 24
        found = f'found "{node.typed}"; ' if is_shown and node.typed.isprintable() else ""
        raise LineError(node.line, f"{path}: {found}{error}")


def _sound_text(text: str) -> str:
    mended = mend_text(text)
    if mended.count("\ufffd") > text.count("\ufffd"):
        raise ValueError("a text holds a broken character, such as half an emoji; retype it")
    return mended


def _address(node: Node, path: str, doubts: list[str]) -> Any:
    value = node.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    with contextlib.suppress(ValueError):
        address = parse_address(value)
        is_rounded = node.is_bare and isinstance(node.value, float) and "e" in node.typed.lower()
        if is_rounded or isinstance(value, int) and 255 < value < 1000:
            doubts.append(
                f"{path}: {node.typed} is taken for the id {address}; "
                "if that is the one on the meter, write it so, in quotes"
            )
        return value
    if isinstance(value, str):
        return values.address(value)
    return values.address(node.typed) if "e" in node.typed.lower() else value


def _plain(node: Node, kind: str, path: str) -> Any:
    value, typed = node.value, node.typed
    if kind in ("switch", "section", "wake_up"):
        if (state := values.switch(typed)) is not None:
            return state
        return typed.strip().lower() if kind == "wake_up" else value
    if kind == "key":
        return values.key_digits(typed) if typed.strip() else None
    if not isinstance(value, str):
        return value
    if not value and _MAY_BE_BLANK.fullmatch(path):  # as a template leaves it
        return None
    if kind in ("number", "choice"):
        return _number(value, path)
    if node.is_bare and path.endswith(("password", "ssid")) and not value.isalnum():
        raise ValueError("put it in quotes, so that it is clear where it ends")
    is_path_with_escape = path.endswith("_file") and not value.isprintable()  # certs\new.pem
    return typed if is_path_with_escape else value


def _number(text: str, path: str) -> int | str:
    if (amount := values.duration(text, path.rpartition("_")[2])) is not None:
        return amount
    match = _NUMBER_WITH_WORD.fullmatch(text.strip().lower())
    return int(match[1]) if match else text
