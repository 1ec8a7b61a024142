"""Reads and writes config.json with its meters apart, which a full heap could not hold twice."""

import json
import os

from umbus_logger.config.document import CONFIG_PATH, parse

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

_QUOTE = 0x22
_BACKSLASH = 0x5C
_OPENING = (0x5B, 0x7B)
_CLOSING = (0x5D, 0x7D)
_PIECE_BYTES = 256


def read_without_meters(path: str) -> dict:
    kept = bytearray()
    depth, in_text, is_escaped, in_meters = 0, False, False, False
    with open(path, "rb") as file:
        while piece := file.read(_PIECE_BYTES):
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
            json.dump(value, file)  # type: ignore[arg-type]
        file.write(b"}")
    os.rename(CONFIG_PATH + ".new", CONFIG_PATH)
