"""Chooses how a field is read, so that a reading has nothing left to decide."""

from umbus import dates, values
from umbus.values import Format

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus.vif import Meaning

    Reader = Callable[[bytes, int, Format], bytes]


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
        return _date_reader(kind, coding) if size else values.read_nothing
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


def _date_reader(kind: str, coding: str) -> "Reader":
    if coding not in ("binary", "variable_binary"):
        return dates.read_invalid
    if kind == "time" and coding == "binary":
        return dates.read_time_point
    from umbus import dates_rare

    return dates_rare.read_counted_time if kind == "time" else dates_rare.read_summer_time


def _reversing(read: "Reader") -> "Reader":
    return lambda body, start, form: read(values.reverse(body[start : start + form.size]), 0, form)


def _correcting(read: "Reader", correct: "Callable[[str], str]") -> "Reader":
    return lambda body, start, form: correct(read(body, start, form).decode()).encode()
