"""Parses a JSON document, in the encodings that editors save."""

import json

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
            from umbus_logger.config import utf16

            return utf16.decode(raw)
        return raw.decode()
    except (ValueError, IndexError):
        raise ConfigError("the file is neither UTF-8 nor UTF-16; save it as UTF-8")
