"""Turns the texts of a compiled module into names, for a module that stays loaded anyway.

A text as an object takes two blocks or more, some 25 bytes beyond its letters. MicroPython makes
no object for a text that it already has as a name, and loads a module's names first.
"""

import ast

_SIGNATURE = b"M\x06"  # of the .mpy format, which goes on: flags, 2 counts, names, objects, code
_HEADER_BYTES = 4
_LONGEST_NAME_BYTES = 255


def intern_texts(module: bytes, source: str) -> bytes:
    """Adds the source's texts at the end of the module's names, so that its indexes still hold."""
    constants = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)]
    texts = [node.value for node in constants if isinstance(node.value, str)]
    known, end = read_names(module)
    count, counted_at = _read_number(module, _HEADER_BYTES)
    names = [
        _number(2 * len(text)) + text + b"\0"
        for text in sorted({text.encode() for text in texts} - known)
        if 0 < len(text) <= _LONGEST_NAME_BYTES and text + b"\0" in module[end:]
    ]
    head = module[:_HEADER_BYTES] + _number(count + len(names)) + module[counted_at:end]
    return head + b"".join(names) + module[end:]


def read_names(module: bytes) -> tuple[set[bytes], int]:
    """Those that are spelled out, and where they end."""
    if not module.startswith(_SIGNATURE):
        raise ValueError("mpy-cross has written an unknown format; install the pinned version")
    count, at = _read_number(module, _HEADER_BYTES)
    _, at = _read_number(module, at)
    names = set()
    for _ in range(count):
        number, at = _read_number(module, at)
        if not number & 1:  # or it is one of MicroPython's own, by its number
            names.add(module[at : at + number // 2])
            at += number // 2 + 1
    return names, at


def _read_number(module: bytes, at: int) -> tuple[int, int]:
    """Seven bits a byte, the highest first. Also gives where it ends."""
    number = module[at] & 0x7F
    while module[at] & 0x80:
        at += 1
        number = number << 7 | module[at] & 0x7F
    return number, at + 1


def _number(number: int) -> bytes:
    coded = bytes([number & 0x7F])
    while number := number >> 7:
        coded = bytes([number & 0x7F | 0x80]) + coded
    return coded
