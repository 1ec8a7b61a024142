"""Works out a layout's fields and how each is read, so that a reading has nothing to decide."""

from umbus import dates, values
from umbus.values import Format

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus.layout import Field, Layout
    from umbus.vif import Meaning

    Reader = Callable[[bytes, int, Format], bytes]

_TYPE_G_SIZE = 2
_TYPE_F_SIZE = 4
_BCD_TIME_SIZE = 6

_DATE_KINDS = ("time", "summer_time", "yearly", "monthly")
_TOTALS = ("energy", "reactive_energy", "apparent_energy", "volume", "mass", "hca_units")


def fields_of(layout: "Layout", body: bytes, spans: list, keep_meanings: bool) -> "list[Field]":
    """The fields of the records at these spans, and after them those that a profile derives."""
    # Here and no deeper, as an import takes 2 kB of stack.
    from umbus.vif import Meaning

    _, msb_first, medium, profile, signs = layout.kind
    if profile:
        from umbus import profile_rules as rules

        paired = rules.paired_names(profile, body, layout.starts)
    fields: "list[Field]" = []
    bare = []  # the indexes of the records that another is derived from
    volume_exponent = None

    def add(index: int, key: str, meaning: Meaning) -> None:
        _, data, end = spans[index]
        form = choose(meaning, end - data, msb_first)
        if profile:
            form = rules.corrected(profile, key, form, signs)
        kept = meaning if keep_meanings else None
        current, error = meaning.is_current, meaning.error
        holds_errors = meaning.holds_errors and current and form.is_number and not error
        fields.append((key, form, meaning.unit, current, index, error, holds_errors, kept))

    for index, (start, _, _) in enumerate(spans):
        header = layout.header(body, index)
        meaning = Meaning(header, layout.text_first, msb_first, medium)
        if not profile:
            add(index, meaning.key(), meaning)
            continue
        key = rules.apply(profile, header, meaning)
        add(index, paired.get(start, key), meaning)
        if rules.derivation(profile, meaning):
            bare.append(index)
        if key == "volume":
            volume_exponent = meaning.exponent
    if not profile:
        return fields
    for index in bare:
        header = layout.header(body, index)
        meaning = layout.interpret(header)
        key = rules.apply(profile, header, meaning, True)
        if "by_volume" in meaning.traits:
            if volume_exponent is None:
                continue
            meaning.exponent += volume_exponent
        add(index, key, meaning)
    return fields


def choose(meaning: "Meaning", size: int, msb_first: bool) -> Format:
    """The format of `size` bytes of data."""
    kind = meaning.kind
    if kind == "signed" and meaning.quantity in _TOTALS:
        if not meaning.is_current or meaning.function == "error":
            kind = "stored_total"
        elif "unbilled" in meaning.traits:
            kind = "unbilled"
    read = _reader(meaning, size)
    if msb_first and kind != "raw":
        read = _reversing(read)
    is_text = meaning.coding == "text" or kind in _DATE_KINDS or kind in ("identifier", "raw")
    return Format(read, size, kind, meaning.factor, meaning.exponent, not is_text)


def _reader(meaning: "Meaning", size: int) -> "Reader":
    kind, coding = meaning.kind, meaning.coding
    if meaning.error:
        return values.read_nothing
    if kind == "raw":
        return values.read_raw
    if kind in _DATE_KINDS:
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
    if coding == "bcd":
        return values.read_bcd
    from umbus.meters.profile import negating  # for an LVAR that hardly any meter sends

    return negating(values.read_bcd)


def _date_reader(kind: str, coding: str, size: int) -> "Reader":
    if kind != "summer_time":
        if coding == "binary" and size in (_TYPE_G_SIZE, _TYPE_F_SIZE):
            if kind == "time":
                return dates.read_date if size == _TYPE_G_SIZE else dates.read_date_time
            from umbus.set_days import read_set_day

            return read_set_day
        if coding == "bcd" and size == _BCD_TIME_SIZE:
            from umbus.dates_bcd import read_bcd_time

            return read_bcd_time
    from umbus import dates_rare

    if coding not in ("binary", "variable_binary"):
        return dates_rare.read_invalid
    if kind == "summer_time":
        return dates_rare.read_summer_time
    return dates_rare.read_with_seconds if coding == "binary" else dates_rare.read_counted_time


def _reversing(read: "Reader") -> "Reader":
    return lambda body, start, form: read(values.reverse(body[start : start + form.size]), 0, form)
