"""Parses a JSON document, in the encodings that editors save."""

import json
import sys

from umbus_logger.system.errors import ConfigError

_IS_STRICT_PYTHON = sys.implementation.name != "micropython"


def parse(raw: bytes, is_strict: bool = False) -> dict:
    """Returns the JSON object in a file's bytes with valid text throughout, or raises ConfigError.

    A broken character must not keep a logger from starting, so only `is_strict` refuses one.
    """
    try:
        document = json.loads(decode_text(raw))
    except ValueError as error:
        raise ConfigError(
            f"not valid JSON ({error}); look for a comment, or a stray comma, quote or bracket"
        )
    if not isinstance(document, dict):
        raise ConfigError('expected one JSON object, such as {"meters": [{"address": 5}]}')
    if b"\\u" in raw or b"\0" in raw or max(raw) > 0x7F:
        from umbus_logger.config.unicode import mend_texts

        if mend_texts(document) and is_strict:
            raise ConfigError("a text holds a broken character, such as half an emoji; retype it")
    return document


def decode_text(raw: bytes) -> str:
    """Decodes UTF-8 or UTF-16, with or without a byte-order mark."""
    if raw.startswith(b"\xef\xbb\xbf"):
        raw = raw[3:]
    try:
        # JSON opens with an ASCII character, so in UTF-16 a zero byte comes early.
        if b"\0" in raw[:4]:
            from umbus_logger.config import utf16

            return utf16.decode(raw)
        # A board has stored an escaped emoji as two surrogates, which a PC must be told to pass.
        return raw.decode("utf-8", "surrogatepass") if _IS_STRICT_PYTHON else raw.decode()
    except (ValueError, IndexError):
        raise ConfigError("the file is neither UTF-8 nor UTF-16; save it as UTF-8")
