"""Reads a configuration and leaves `modbus.values` in its file: no heap could hold a long one."""

import json

from umbus_logger.config.document import parse

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

_PIECE_BYTES = 512
_KEY = b'"values"'
_LONGEST_OPENING_BYTES = 40  # from the key to its bracket
_LONGEST_ENTRY_BYTES = 1024
_MARK = "left in the file"


class Unread:
    """Stands for the list in a document. It can be gone through once."""

    def __init__(self, texts: "Iterable[bytes]") -> None:
        self.texts = texts  # each entry's JSON

    def __iter__(self) -> "Iterator[dict]":
        return map(parse_entry, self.texts)


def read(path: str, parse_pieces: "Callable[[Iterable[bytes]], dict]") -> dict:
    """Returns a file's document, with an `Unread` in the place of `modbus.values`.

    A list that is unusual in any way is parsed with the rest, which also names its faults.
    """
    try:
        begin = end = _find_list(path)
        for text, gap_bytes in _entries(path, begin):
            end += gap_bytes + len(text)
    except ValueError:
        return parse_pieces(pieces(path))
    document = parse_pieces(_with_mark(path, begin, end))
    section = document.get("modbus")
    if not isinstance(section, dict) or section.get("values") != [_MARK]:
        return parse_pieces(pieces(path))
    section["values"] = Unread(text for text, _ in _entries(path, begin))
    return document


def parse_entry(text: bytes) -> dict:
    """Parses one entry of the list.

    `parse` takes ten times as long as `json.loads`, so it is used only for what may be half an
    emoji, or to name a fault.
    """
    try:
        return parse(text) if b"\\ud" in text.lower() else json.loads(text)
    except ValueError:
        return parse(text)


def pieces(path: str, at: int = 0, end: int | None = None) -> "Iterator[bytes]":
    """Yields a file's bytes in pieces. It keeps no file open, since a reader may stop halfway."""
    while end is None or at < end:
        with open(path, "rb") as file:
            file.seek(at)
            piece = file.read(_PIECE_BYTES if end is None else min(_PIECE_BYTES, end - at))
        if not piece:
            return
        at += len(piece)
        yield piece


def _with_mark(path: str, begin: int, end: int) -> "Iterator[bytes]":
    yield from pieces(path, 0, begin)
    yield json.dumps(_MARK).encode()
    yield from pieces(path, end)


def _find_list(path: str) -> int:
    """Returns the offset behind the list's opening bracket, or raises ValueError."""
    end, text = 0, b""
    for piece in pieces(path):
        end, text = end + len(piece), text[-_LONGEST_OPENING_BYTES:] + piece
        at = 0
        while at := text.find(_KEY, at) + 1:
            bracket_at = text.find(b"[", at)
            if bracket_at > 0 and text[at - 1 + len(_KEY) : bracket_at].strip() == b":":
                return end - len(text) + bracket_at + 1
    raise ValueError


def _entries(path: str, at: int) -> "Iterator[tuple[bytes, int]]":
    """Yields each flat object up to the closing bracket, with the size of the gap before it."""
    text, done, separator = b"", 0, b""
    for piece in pieces(path, at):
        text, done = text[done:] + piece, 0
        unescaped = text.replace(b"\\\\", b"..").replace(b'\\"', b"..")
        while True:
            start, end = text.find(b"{", done), _end_of_object(unescaped, done)
            gap = (text[done:] if start < 0 else text[done:start]).strip()
            if gap.startswith(b"]"):
                return
            if not end:
                break
            if gap != separator:
                raise ValueError
            yield text[start:end], start - done
            done, separator = end, b","
        if len(text) - done > _LONGEST_ENTRY_BYTES:
            break
    raise ValueError


def _end_of_object(text: bytes, start: int) -> int:
    """Returns the offset behind the next closing brace that is in no string, or 0."""
    end = text.find(b"}", start) + 1
    while end and text.count(b'"', start, end) % 2:
        end = text.find(b"}", end) + 1
    return end
