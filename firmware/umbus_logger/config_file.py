"""Reads and replaces JSON files on flash, in the encodings that editors save."""

import json
import os

CONFIG_PATH = "/config.json"
LAST_GOOD_PATH = "/config.good.json"


class ConfigError(Exception):
    """The configuration cannot be used. The text names the field and what it allows."""


def parse(raw: bytes) -> dict:
    """The JSON object in a file's bytes."""
    try:
        document = json.loads(decode_text(raw))
    except ValueError as error:
        raise ConfigError(
            f"not valid JSON ({error}); look for a comment, or a stray comma, quote or bracket"
        )
    if not isinstance(document, dict):
        raise ConfigError('expected one JSON object, such as {"meters": [{"address": 5}]}')
    return document


def decode_text(raw: bytes) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark."""
    if raw.startswith(b"\xef\xbb\xbf"):
        raw = raw[3:]
    try:
        # JSON opens with an ASCII character, so in UTF-16 a zero byte comes early.
        if b"\0" in raw[:4]:
            from umbus_logger import utf16

            return utf16.decode(raw)
        return raw.decode()
    except (ValueError, IndexError):
        raise ConfigError("the file is neither UTF-8 nor UTF-16; save it as UTF-8")


def read_bytes(path: str) -> bytes:
    """A file's content; nothing if it does not exist."""
    try:
        with open(path, "rb") as file:
            # With a size given, the heap is asked once; without, again for every 256 bytes.
            return file.read(os.stat(path)[6])
    except OSError:
        return b""


def load_or_empty(path: str) -> dict:
    """A file of our own. It may not exist yet, or be left empty by a power cut as it was made."""
    try:
        return parse(read_bytes(path))
    except ConfigError:
        return {}


def replace(path: str, content: bytes) -> None:
    """After a power cut the file holds all of the old content or all of the new."""
    with open(path + ".new", "wb") as file:
        file.write(content)
    os.rename(path + ".new", path)


def save(path: str, document: dict) -> None:
    replace(path, json.dumps(document).encode())


def overwrite(path: str, document: dict) -> None:
    with open(path, "wb") as file:
        file.write(json.dumps(document).encode())
