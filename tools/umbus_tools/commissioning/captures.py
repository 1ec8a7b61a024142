"""Cuts pasted hex or a binary capture into frames, holding only one line or frame at a time."""

import ast
import codecs
import io
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_ACK = b"\xe5"
_SHORT_START, _LONG_START, _STOP = 0x10, 0x68, 0x16
_LONGEST_FRAME = 261

_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_COMMENT = re.compile(r"/\*.*?\*/|(#|//|^\s*;|;\s*(?=.*[g-wyz])).*", re.IGNORECASE)
# DCA0 is a no-break space of a legacy code page, and 1A the end-of-file mark of DOS.
_SEPARATORS = re.compile(r"""[-\s,:;|"'`“”‘’()\[\]{}\u200b\ufeff\udca0\x1a]+|\\$|(?=\\x|0[xX])""")
_HEX_WORD = re.compile(r"(?:0x|\\x)?([0-9a-f]+)h?", re.IGNORECASE)


class Piece(NamedTuple):
    """What should be one frame. `problem` is set where it is not even bytes."""

    where: str
    frame: bytes
    problem: str = ""


def read_capture(stream: io.BufferedReader) -> Iterator[Piece]:
    """The frames in a file, which may be hex in any Unicode encoding, or raw bytes."""
    encoding = _encoding(stream.peek(_LONGEST_FRAME)[: 4 * _LONGEST_FRAME])
    if encoding is None:
        return _read_binary(stream)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    return read_lines(io.TextIOWrapper(stream, encoding, errors))


def _encoding(head: bytes) -> str | None:
    """The encoding of text, or None for a binary capture."""
    for mark, encoding in _ENCODINGS:
        if head.startswith(mark):
            return encoding
    for high, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(head) > 3 and not any(head[high:16:2]) and all(head[1 - high : 16 : 2]):
            return encoding
    is_text = not re.search(rb"[\x01-\x08\x10\x16]|^\xe5+$|\xe5[\x68\xe5]", head)
    return "utf-8" if is_text else None


def read_lines(lines: Iterable[str]) -> Iterator[Piece]:
    """The frames in lines of hex. A frame goes on over further lines until it has its length."""
    pending, where, last_width = "", "", 0
    for number, line in enumerate(lines, 1):
        try:
            digits, problem = _hex_digits(line), ""
        except ValueError as error:
            digits, problem = "", str(error)
        if pending and (problem or digits and not _continues(pending, digits, last_width)):
            yield _piece(where, pending)
            pending = ""
        if problem:
            yield Piece(f"line {number}", b"", problem)
        if not digits:
            continue
        where = where if pending else f"line {number}"
        pending, last_width = pending + digits, len(digits)
        while pending and (size := _complete_size(pending)):
            yield _piece(where, pending[:size])
            pending, where = pending[size:], f"line {number}"
    if pending:
        yield _piece(where, pending)


def _hex_digits(line: str) -> str:
    line = _COLOUR.sub("", line).strip()
    if re.fullmatch(r"""b(['"]).*\1""", line):  # as Python prints bytes
        try:
            return bytes(ast.literal_eval(line)).hex()
        except (SyntaxError, TypeError, ValueError):
            raise ValueError("expected the bytes of one frame between the quotes")
    try:
        return bytes.fromhex(line).hex()
    except ValueError:
        pass
    words = []
    for word in filter(None, _SEPARATORS.split(_COMMENT.sub("", line))):
        match = _HEX_WORD.fullmatch(word)
        if not match:
            raise ValueError(f"expected hex, found {word[:20]!a}; a comment starts with #")
        words.append(match[1])
    if len(words) > 1 and max(map(len, words)) <= 2:  # single bytes may lack their leading zero
        words = [word.zfill(2) for word in words]
    return "".join(words)


def _bytes(digits: str) -> bytes:
    return bytes.fromhex(digits[: min(len(digits) & ~1, 2 * _LONGEST_FRAME)])


def _piece(where: str, digits: str) -> Piece:
    if len(digits) % 2:
        return Piece(where, b"", f"expected two hex digits a byte, found {len(digits)} digits")
    return Piece(where, bytes.fromhex(digits))


def _announced_size(data: bytes) -> int | None:
    """The size of the frame that `data` starts, or None if it starts none."""
    if data[:1] == _ACK:
        return 1
    if data[:1] == bytes([_SHORT_START]):
        return 5
    length = data[1] if len(data) > 1 else 255
    return (
        length + 6
        if bytes([_LONG_START, length, length, _LONG_START]).startswith(data[:4])
        else None
    )


def _starts_with_frame(data: bytes) -> bool:
    """Whether a short or long frame is there up to its stop byte."""
    size = _announced_size(data)
    return size is not None and data[size - 1 : size] == bytes([_STOP])


def _complete_size(digits: str) -> int:
    """How many of the digits make the next piece; 0 while its frame waits for more."""
    data = _bytes(digits)
    size = _announced_size(data)
    if size and len(data) < size:
        return 0
    if size and (size == 1 or _starts_with_frame(data)):
        if _announced_size(_bytes(digits[2 * size : 2 * size + 8])):
            return 2 * size
    return len(digits)  # the decoder says what is wrong with it


def _continues(pending: str, digits: str, last_width: int) -> bool:
    """Whether a line is more of a wrapped frame, and not the next after one that was cut short."""
    joined, line = _bytes(pending + digits), _bytes(digits)
    size = _announced_size(joined)
    if size is None:
        return False
    if (
        _starts_with_frame(joined)
        and joined[size - 2] == sum(joined[4 if size > 5 else 1 : size - 2]) & 255
    ):
        return True
    starts_long = len(line) >= 4 and line[0] == _LONG_START and _announced_size(line)
    is_short = len(line) == 5 and _starts_with_frame(line) and line[3] == sum(line[1:3]) & 255
    is_ack = line == _ACK and last_width > 2
    return not (starts_long or is_short or is_ack) and len(pending + digits) <= 2 * size


def _read_binary(stream: io.BufferedReader) -> Iterator[Piece]:
    buffer, offset, junk = b"", 0, b""
    while buffer := buffer or stream.read1(_LONGEST_FRAME):
        size = _announced_size(buffer)
        if size and len(buffer) < size and (more := stream.read1(_LONGEST_FRAME)):
            buffer += more
            continue
        # Amid junk, E5 is more likely a byte of a broken frame than an acknowledgement.
        found = _starts_with_frame(buffer) or size == 1 and not junk
        if junk and (found or len(junk) == _LONGEST_FRAME):
            yield Piece(f"byte {offset - len(junk)}", junk)
            junk = b""
        step = size if size and found else 1
        if found:
            yield Piece(f"byte {offset}", buffer[:step])
        else:
            junk += buffer[:step]
        buffer, offset = buffer[step:], offset + step
    if junk:
        yield Piece(f"byte {offset - len(junk)}", junk)
