"""Finds the bytes in one line of text: plain hex, a line of a log, or one of our own readings."""

import ast
import json
import re
from typing import NamedTuple

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_COMMENT = re.compile(r"/\*.{0,999}?\*/|(#|//|^\s*;|;(?=.{0,99}[g-wyz])).*", re.IGNORECASE)
# DCA0 is a no-break space of a legacy code page, and 1A the end-of-file mark of DOS.
_SEPARATORS = re.compile(r"""[-\s,:;|"'`“”‘’()\[\]{}\u200b\ufeff\udca0\x1a]+|\\$|(?=\\x|0[xX])""")
_HEX_WORD = re.compile(r"(?:0x|\\x)?([0-9a-f]+)h?", re.IGNORECASE)
# Its digits could pass for hex.
_TIME = re.compile(
    r"[\[(\ufeff]*(?:[0-9]{2,4}[-./][0-9]{2}[-./][0-9]{2,4}[ T])?[012]?[0-9]:[0-5][0-9]:[0-9]{2}"
    r"(?:[.,][0-9]{3,9})?(?:Z|[+-][0-9]{2}:?[0-9]{2})?(?=[\s\])>]|: )"
)
_BYTES = r"(?:0x)?(?:[0-9a-f]{2})++(?![\w]|\.\w)"
_RUN = re.compile(rf"(?<![\w.]){_BYTES}(?:[-\s,:]{{1,3}}{_BYTES})*+", re.IGNORECASE)
_LONG_START = re.compile(r"(?:..)*?(68(..)\2(?:68))")
_SENT = re.compile(r"\b(?:tx|send|sent|sending|write)\b|>>>|(?<!\S)>", re.IGNORECASE)
_RECEIVED = re.compile(r"\b(?:rx|recv|received?)\b|<", re.IGNORECASE)
_LONGER_THAN_AN_ID = 18  # digits
_LABEL_LETTERS = 200


class Line(NamedTuple):
    digits: str = ""  # in lower case
    label: str | None = None  # what a log has put before the bytes, without its numbers
    problem: str = ""  # why it is no plain hex, which counts unless the input is a log

    def shows_a_log(self) -> bool:
        label = self.label or ""
        names_a_way = _SENT.search(label) or _RECEIVED.search(label)
        return bool(label and self.digits and (names_a_way or frame_start(self.digits) is not None))

    def fresh_digits(self) -> str:
        """Of a log's line that does not go on with a frame: those that should be a telegram."""
        if (start := frame_start(self.digits)) is not None:
            return self.digits[start:]
        label = self.label or ""
        is_bus = _RECEIVED.search(label) or len(self.digits) >= _LONGER_THAN_AN_ID
        is_wake_up = not self.digits.strip("05")
        return self.digits if is_bus and not is_wake_up and not _SENT.search(label) else ""


def frame_start(digits: str, at: int = 0) -> int | None:
    """Of the first long frame."""
    found = _LONG_START.match(digits, at)
    return found.start(1) if found else None


def read_line(text: str) -> list[Line]:
    text = _COLOUR.sub("", text).strip()
    if time := _TIME.match(text):
        return _readings(text) or [_logged("time" + text[time.end() :]) or Line()]
    try:
        return [Line(_hex_digits(text))]
    except ValueError as error:
        return _readings(text) or [_logged(text, str(error)) or Line(problem=str(error))]


def _readings(text: str) -> list[Line]:
    """As `umbus export --format jsonl` writes them, or `mosquitto_sub -v` behind their topic."""
    try:
        reading = json.loads(text[text.index('{"') :])
    except (ValueError, RecursionError):
        return []
    raw = reading.get("raw")
    frames = [each for each in (raw if isinstance(raw, list) else [raw]) if isinstance(each, str)]
    return [line for each in frames if (line := _logged("rx " + each))]


def _logged(text: str, problem: str = "") -> Line | None:
    """The bytes that hold a frame's start, or else those that end the line."""
    last = None
    for run in _RUN.finditer(text):
        digits = re.sub("0x|[^0-9a-f]", "", run[0].lower())
        last = run, digits
        if frame_start(digits) is not None:
            break
    else:
        if not last or text[last[0].end() :].strip("\"',;]) "):
            return None
    run, digits = last
    is_frame_with_a_note = not run.start() and digits.endswith("16")
    return Line(digits, _label(text[: run.start()]), "" if is_frame_with_a_note else problem)


def _label(text: str) -> str:
    return " ".join(re.sub("[0-9]", "", text[-_LABEL_LETTERS:]).split())


def _hex_digits(line: str) -> str:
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
    return "".join(words).lower()
