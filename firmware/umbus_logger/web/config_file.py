"""Reads and writes config.json with its meters apart, which a full heap could not hold twice."""

import json
import os

from umbus_logger.config.document import parse
from umbus_logger.config.settings import CONFIG_PATH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from typing import BinaryIO

_QUOTE = 0x22
_BACKSLASH = 0x5C
_OPENING = (0x5B, 0x7B)
_CLOSING = (0x5D, 0x7D)
_PIECE_BYTES = 256


def read_without_meters(path: str, has_modbus: bool) -> dict:
    """The values of "modbus" then stay in the file too, until `write` copies them."""
    if has_modbus:
        from umbus_logger.config.long_list import read

        return read(path, _parse_without_meters)
    with open(path, "rb") as file:
        return _parse_without_meters(_pieces(file))


def _pieces(file: "BinaryIO") -> "Iterator[bytes]":
    while piece := file.read(_PIECE_BYTES):
        yield piece


def _parse_without_meters(pieces: "Iterable[bytes]") -> dict:
    kept = bytearray()
    depth, in_text, is_escaped, in_meters = 0, False, False, False
    for piece in pieces:
        for byte in piece:
            if in_text:
                in_text = is_escaped or byte != _QUOTE
                is_escaped = byte == _BACKSLASH and not is_escaped
            elif byte == _QUOTE:
                in_text = True
            elif byte in _OPENING:
                depth += 1
                if depth == 2 and bytes(kept[-16:]).rstrip(b" :\t\r\n").endswith(b'"meters"'):
                    in_meters = True
                    kept.append(byte)
            elif byte in _CLOSING:
                depth -= 1
                in_meters = in_meters and depth > 1
            if not in_meters:
                kept.append(byte)
    document = parse(bytes(kept))
    document.pop("meters", None)
    return document


def write(document: dict, entries: "Iterable[dict]") -> None:
    """After a power cut the file holds all of the old content or all of the new."""
    with open(CONFIG_PATH + ".new", "wb") as file:
        file.write(b'{"meters": [')
        for index, entry in enumerate(entries):
            file.write(b", " * (index > 0) + json.dumps(entry).encode())
        file.write(b"]")
        for key, value in document.items():
            file.write(b", %s: " % json.dumps(key).encode())
            if isinstance(value, dict) and hasattr(value.get("values"), "texts"):
                _write_modbus(file, value)
            else:
                json.dump(value, file)  # type: ignore[arg-type]
        file.write(b"}")
    os.rename(CONFIG_PATH + ".new", CONFIG_PATH)


def _write_modbus(file: "BinaryIO", section: dict) -> None:
    file.write(b'{"values": [')
    for index, text in enumerate(section.pop("values").texts):
        file.write(b", " * (index > 0) + text)
    file.write(b"], " + json.dumps(section).encode()[1:] if section else b"]}")
