"""Chooses how a field is read, so that a reading has nothing left to decide."""

from umbus import dates, values
from umbus.values import Format

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus.vif import Meaning

    Reader = Callable[[bytes, int, Format], bytes]

_TYPE_G_SIZE = 2
_TYPE_F_SIZE = 4


def choose(
    meaning: "Meaning", size: int, msb_first: bool, correct: "Callable[[str], str] | None"
) -> Format:
    """The format of `size` bytes of data. `correct` is a profile's last word on the text."""
    kind = meaning.kind
    read = _reader(meaning, size)
    if msb_first and kind != "raw":
        read = _reversing(read)
    if correct:
        read = _correcting(read, correct)
    is_text = meaning.coding == "text" or kind in ("identifier", "time", "summer_time", "raw")
    return Format(read, size, kind, meaning.factor, meaning.exponent, not is_text)


def _reader(meaning: "Meaning", size: int) -> "Reader":
    kind, coding = meaning.kind, meaning.coding
    if meaning.error:
        return values.read_nothing
    if kind == "raw":
        return values.read_raw
    if kind in ("time", "summer_time"):
        return _date_reader(kind, coding, size) if size else values.read_nothing
    if coding == "text":
        return values.read_text
    return _number_reader(kind, coding) if size else values.read_nothing


def _number_reader(kind: str, coding: str) -> "Reader":
    if coding in ("binary", "variable_binary"):
        return values.read_signed if kind in ("signed", "vendor") else values.read_unsigned
    if coding == "real":
        from umbus.reals import read_real

        return read_real
    if kind == "identifier":
        return values.read_digits
    return values.read_bcd if coding == "bcd" else values.read_negative_bcd


def _date_reader(kind: str, coding: str, size: int) -> "Reader":
    if kind == "time" and coding == "binary" and size in (_TYPE_G_SIZE, _TYPE_F_SIZE):
        return dates.read_date if size == _TYPE_G_SIZE else dates.read_date_time
    from umbus import dates_rare

    if coding not in ("binary", "variable_binary"):
        return dates_rare.read_invalid
    if kind == "summer_time":
        return dates_rare.read_summer_time
    return dates_rare.read_with_seconds if coding == "binary" else dates_rare.read_counted_time


def _reversing(read: "Reader") -> "Reader":
    return lambda body, start, form: read(values.reverse(body[start : start + form.size]), 0, form)


def _correcting(read: "Reader", correct: "Callable[[str], str]") -> "Reader":
    return lambda body, start, form: correct(read(body, start, form).decode()).encode()
