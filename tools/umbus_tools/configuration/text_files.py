"""Text files in the encodings that editors and spreadsheets save."""

import codecs
import contextlib
import os
import re
import shutil
import unicodedata
from pathlib import Path

from umbus_tools.errors import UsageError

MOST_BYTES = 1_000_000  # 250 meters with every option take a tenth of that
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OFFICE_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")
# Read as Windows-1252, other code pages give such runs and symbols, and Western text does not.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|(?<!\w)[À-ÿ]{3}(?!\w)|[A-Za-z][ŠŒŽŸ][a-z]|[a-zß-ÿ][À-ÖØ-ÞŠŒŽŸ]|[ƒ†‡ˆ‰˜¢¤¥¦¨¬¯±¶¸¹¼¾¿¡þÞðÐ£]|\w[„”‚…¬«»©®×÷•™]\w|[^m]³|³\w"
    r"|[^\x00-\x7f]{5}"
)
_FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.MULTILINE)


class LineError(Exception):
    """A fault in a text. It never quotes what may be a password or a key."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(re.sub(r"\\u([0-9a-f]{4})", _letter, cause))  # as the check quotes them
        self.line = line

    def within(self, path: Path | str) -> str:
        return f"line {self.line} of {path}: {self}" if self.line else f"{path}: {self}"


def read_text(path: Path) -> tuple[str, list[str]]:
    """The text with "\\n" for each line end, and remarks on how it was read. Raises LineError."""
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}")
    if len(raw) > MOST_BYTES:
        raise LineError(None, f"the file has over {MOST_BYTES:,} bytes; is it the right one?")
    if raw.startswith(_OFFICE_STARTS):
        raise LineError(None, "this is no plain text; save a list as CSV, and JSON as UTF-8 text")
    text, remarks = _decode(raw)
    text = re.sub("\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    return _FENCE.sub("", text), remarks


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the zero bytes of ASCII letters say so."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for high, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(head) > 3 and not any(head[high:16:2]) and all(head[1 - high : 16 : 2]):
            return encoding
    return None


def write_text(path: Path, text: str) -> None:
    """All of it or nothing. The file keeps its permissions, since it may hold passwords."""
    path = path.resolve()
    draft = path.with_name(path.name + ".new")
    draft.touch()
    if path.exists():
        shutil.copymode(path, draft)
    draft.write_text(text, encoding="utf-8")
    os.replace(draft, path)


def plain_name(text: str) -> str:
    """A name as it looks: one form for each accent, and single plain spaces."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())


def _letter(escape: re.Match) -> str:
    letter = chr(int(escape[1], 16))
    return letter if letter.isprintable() else escape[0]


def _decode(raw: bytes) -> tuple[str, list[str]]:
    if encoding := marked_encoding(raw[:4]):
        return raw.decode(encoding, "replace"), []
    lines, legacy = [], []
    for number, line in enumerate(raw.removeprefix(codecs.BOM_UTF8).splitlines(), 1):
        try:
            # A board stores an escaped emoji as two surrogates.
            lines.append(line.decode("utf-8", "surrogatepass"))
        except UnicodeDecodeError:
            lines.append(_western(line, number))
            legacy.append(number)
    remarks = [f"line {n} is not UTF-8, and is read as Windows-1252" for n in legacy[:1]]
    return "\n".join(lines), remarks


def _western(line: bytes, number: int) -> str:
    """Two editors may have left both UTF-8 and Windows-1252 in one line."""
    letters = line.decode("utf-8", "surrogateescape")
    with contextlib.suppress(UnicodeEncodeError):  # what looks like UTF-8 by chance
        line = letters.encode("cp1252", "surrogateescape")
    text = line.decode("cp1252", "replace")
    if "\ufffd" in text or _NOT_WESTERN.search(text) or re.search("[ÂÃ][^ -~]", text):
        raise LineError(
            number, "the letters are neither UTF-8 nor Western Windows text; save it as UTF-8"
        )
    return text
