"""Makes text valid. MicroPython lets through what a broker, a browser and a PC all refuse."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_REPLACEMENT = "\ufffd"
_NO_CHARACTER = 0xFFFF
_LEAD = 0xD800
_TRAIL = 0xDC00
_BEYOND_SURROGATES = 0xE000
_LAST = 0x10FFFF


def mend_texts(document: dict) -> bool:
    """Mends all of a document's texts in place, and returns whether any was broken.

    It uses no recursion, since a document may be nested to any depth.
    """
    containers: list[Any] = [document]
    was_broken = False
    while containers:
        container = containers.pop()
        for key in list(container) if isinstance(container, dict) else range(len(container)):
            value = container[key]
            if isinstance(value, str):
                container[key] = mend_text(value)
                was_broken |= container[key].count(_REPLACEMENT) > value.count(_REPLACEMENT)
            elif isinstance(value, (dict, list)):
                containers.append(value)
            if isinstance(key, str) and (mended := mend_text(key)) != key:
                container[mended] = container.pop(key)
    return was_broken


def mend_text(text: str) -> str:
    """Joins surrogate pairs. What is no character becomes U+FFFD."""
    if not text or max(text) < "\x80":
        return text
    codes: list[int] = []
    for letter in text:
        code = ord(letter)
        if _TRAIL <= code < _BEYOND_SURROGATES and codes and _LEAD <= codes[-1] < _TRAIL:
            code = 0x10000 + (codes.pop() - _LEAD << 10) + code - _TRAIL
        # The second test finds a letter that is coded in too many bytes.
        elif code > _LAST or chr(code) != letter:
            code = _NO_CHARACTER
        codes.append(code)
    return "".join([chr(code) if _is_character(code) else _REPLACEMENT for code in codes])


def _is_character(code: int) -> bool:
    """Tells whether a code is neither a surrogate nor a non-character. Brokers refuse both."""
    is_reserved = 0xFDD0 <= code <= 0xFDEF or code & 0xFFFE == 0xFFFE
    return not (is_reserved or _LEAD <= code < _BEYOND_SURROGATES)
