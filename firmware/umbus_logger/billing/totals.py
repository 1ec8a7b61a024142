"""Which of a telegram's values are totals, and exact arithmetic on their text."""

from umbus.decoding.values import decimal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus import Telegram

_UNITS = ("kWh", "m³", "MJ", "Mcal", "kvarh", "kVAh", "kBTU", "ft³", "gal", "kg")
_NO_TOTALS = (b"limit", b"average", b"future")  # words in the key of what has such a unit too
_FUNCTION_BITS = 0x30  # of the DIF: a maximum, a minimum, or a value during an error
_CODING_BITS = 0x0F
_BINARY = (1, 2, 3, 4, 6, 7)
_BCD = (9, 10, 11, 12, 14)


def is_counter(telegram: "Telegram", index: int) -> bool:
    """Tells whether a record is a counter's reading, present or stored."""
    key = telegram.keys[index]
    if telegram.units[index] not in _UNITS and not key.startswith(b"hca_units"):
        return False
    for word in _NO_TOTALS:
        if word in key:
            return False
    return not telegram.body[telegram.layout.starts[index]] & _FUNCTION_BITS


def totals_in(telegram: "Telegram") -> list[int]:
    """Returns the indexes of the present counters, without resettable ones and copies."""
    current = telegram.current
    found = []
    for index, unit in enumerate(telegram.units):
        # The units first, which rule out most at a fraction of a call's cost.
        if (unit in _UNITS or not unit) and current[index]:
            if is_counter(telegram, index) and telegram.layout.formats[index].kind != "unbilled":
                found.append(index)
    return found


def values_of(telegram: "Telegram") -> dict:
    """Returns the text and the index of each total that has a value, by its key and unit."""
    values = {}
    for index in totals_in(telegram):
        value = telegram.json_value(index)
        if value[-1:].isdigit():
            values[telegram.keys[index], telegram.units[index]] = (value, index)
    return values


def has_advanced(earlier: bytes, later: bytes, start: int, data_at: int, end: int) -> bool:
    """Tells whether the record at these offsets, lowest byte first, has stood still or risen.

    False if its top byte has changed, since that may be a mark of error. Decoding then tells.
    """
    at = end - 1
    while at >= data_at and earlier[at] == later[at]:
        at -= 1
    if at >= data_at and (at == end - 1 or later[at] < earlier[at]):
        return False
    for at in range(start, data_at):
        if earlier[at] != later[at]:
            return False
    return True


def difference(later: bytes, earlier: bytes) -> bytes:
    """Returns `later - earlier`. Numbers are decimal text, since a board's floats hold 7 digits."""
    whole, _, fraction = later.partition(b".")
    earlier_whole, _, earlier_fraction = earlier.partition(b".")
    places = max(len(fraction), len(earlier_fraction))
    number = int(whole + fraction) * 10 ** (places - len(fraction))
    number -= int(earlier_whole + earlier_fraction) * 10 ** (places - len(earlier_fraction))
    return decimal(number, -places)


def is_less(value: bytes, other: bytes) -> bool:
    return value != other and difference(value, other).startswith(b"-")


def roll_over(telegram: "Telegram", index: int, earlier: bytes) -> bytes:
    """Returns the counter's range if a fall from `earlier` is a roll-over, and otherwise nothing.

    From 99,998 to 3 is a roll-over. From 60,000 to 3 is not, since the meter would have had to
    count more than a tenth of its range.
    """
    form = telegram.layout.formats[index]
    coding = telegram.body[telegram.layout.starts[index]] & _CODING_BITS
    steps = [100**form.size] if coding in _BCD else []
    if coding in _BINARY:  # with its sign, or without
        steps = [1 << 8 * form.size, 1 << 8 * form.size - 1]
    fall = difference(earlier, telegram.json_value(index))
    for count in steps:
        span = decimal(count * form.factor, form.exponent)
        if not is_less(span, fall):
            if is_less(decimal(9 * count * form.factor, form.exponent - 1), fall):
                return span
    return b""
