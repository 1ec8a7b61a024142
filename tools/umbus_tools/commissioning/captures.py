"""Cuts pasted hex, a log or a binary capture into frames, one line or frame at a time."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from umbus_tools.commissioning.pasted_lines import Line, frame_start, read_line
from umbus_tools.configuration.text_files import marked_encoding

LONGEST_LINE = 1_000_000  # characters; over a thousand frames
_ACK = b"\xe5"
_SHORT_START, _LONG_START, _STOP = 0x10, 0x68, 0x16
_FROM_MASTER = 0x40  # in the C field
_LONGEST_FRAME = 261
_MOST_HELD = 1000
_FRAME_START = re.compile(rb"[\x10\x68]")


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
    return read_lines(_bounded_lines(io.TextIOWrapper(stream, encoding, errors)))


def _encoding(head: bytes) -> str | None:
    """The encoding of text, or None for a binary capture."""
    is_text = not re.search(rb"[\x01-\x08\x10\x16]|^\xe5+$|\xe5[\x68\xe5]", head)
    return marked_encoding(head) or ("utf-8" if is_text else None)


def _bounded_lines(text: io.TextIOWrapper) -> Iterator[str]:
    """Of a line that is too long, just enough to show that."""
    while line := text.readline(LONGEST_LINE + 2):
        yield line
        while line and not line.endswith("\n"):
            line = text.readline(LONGEST_LINE)


def read_lines(lines: Iterable[str]) -> Iterator[Piece]:
    """The frames in lines of hex. A frame goes on over further lines until it has its length.

    Of a log, only the meters' telegrams: not its requests, acknowledgements and other lines.
    """
    cutter = _Cutter()
    held: list[Piece] | None = []  # faults, unless these lines turn out to be the head of a log
    for number, text in enumerate(lines, 1):
        where = f"line {number}"
        if len(text.rstrip("\n")) > LONGEST_LINE:
            problem = f"the line has over {LONGEST_LINE:,} characters; put each frame on its own"
            yield Piece(where, b"", problem)
            continue
        for line in read_line(text):
            cutter.is_log |= line.shows_a_log()
            pieces = cutter.take(where, line)
            if held is not None:
                if line.problem and not cutter.is_log and len(held) < _MOST_HELD:
                    held += pieces
                    continue
                if line.digits and (cutter.is_log or not line.label) or line.problem:
                    yield from () if cutter.is_log else held
                    held = None
            yield from pieces
    yield from held or ()
    yield from cutter.flush()


class _Cutter:
    def __init__(self) -> None:
        self.is_log = False
        self._pending = self._where = ""
        self._last = Line()

    def flush(self) -> Iterator[Piece]:
        if self._pending:
            yield from self._wanted(_piece(self._where, self._pending))
        self._pending = ""

    def take(self, where: str, line: Line) -> Iterator[Piece]:
        if line.problem and not self.is_log:
            yield from self.flush()
            yield Piece(where, b"", line.problem)
            return
        digits = line.digits
        if digits and not self._goes_on(line):
            digits = digits if line.label is None else line.fresh_digits()
            yield from self.flush() if digits else ()
        if not digits:
            return
        self._where = self._where if self._pending else where
        self._last, digits, self._pending, at = line, self._pending + digits, "", 0
        while at < len(digits) and (size := _complete_size(digits, at, line.label is not None)):
            yield from self._wanted(_piece(self._where, digits[at : at + size]))
            at, self._where = at + size, where
            if line.label is not None and not _announced_size(_bytes(digits[at : at + 8])):
                at = frame_start(digits, at) or len(digits)  # stray bytes, or the log's own
        self._pending = digits[at:]

    def _goes_on(self, line: Line) -> bool:
        is_alike = line.label in (None, self._last.label)
        return bool(self._pending and is_alike) and _continues(
            self._pending, line.digits, len(self._last.digits)
        )

    def _wanted(self, piece: Piece) -> Iterator[Piece]:
        is_logged = self.is_log or self._last.label is not None
        if not (is_logged and _is_request_or_ack(piece.frame)):
            yield piece


def _is_request_or_ack(frame: bytes) -> bool:
    """Also if it is cut short, as `--trace` does to hide a key."""
    control = frame[4:5] if frame[:1] == bytes([_LONG_START]) else frame[1:2]
    is_request = bool(_announced_size(frame) and control and control[0] & _FROM_MASTER)
    return frame == _ACK or is_request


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


def _complete_size(digits: str, at: int, may_have_junk: bool) -> int:
    """How many of the digits from here make the next piece; 0 while its frame waits for more."""
    data = _bytes(digits[at : at + 2 * _LONGEST_FRAME])
    size = _announced_size(data)
    if size and len(data) < size:
        return 0
    if size and (size == 1 or _starts_with_frame(data)):
        if may_have_junk or _announced_size(_bytes(digits[at + 2 * size : at + 2 * size + 8])):
            return 2 * size
    return len(digits) - at  # the decoder says what is wrong with it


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
        step = size if size and found else _junk_size(buffer, _LONGEST_FRAME - len(junk))
        if found:
            yield Piece(f"byte {offset}", buffer[:step])
        else:
            junk += buffer[:step]
        buffer, offset = buffer[step:], offset + step
    if junk:
        yield Piece(f"byte {offset - len(junk)}", junk)


def _junk_size(buffer: bytes, room: int) -> int:
    """Up to the next byte that may start a frame."""
    start = _FRAME_START.search(buffer, 1)
    return min(start.start() if start else len(buffer), room)
