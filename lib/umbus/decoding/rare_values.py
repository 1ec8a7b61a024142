"""Reads the data that few meters send: reals, the date types I, J, K and M, and set days.

It also changes readers, for a byte order, a sign or a profile's correction. values.py says what a
reader is.
"""

from umbus.decoding import values
from umbus.decoding.values import Format, clock, date, days_in, decimal, reverse, two_digits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus.decoding.layout import Kind

    Reader = Callable[[bytes, int, Format], bytes]

# The changes to a reader, as analysis/fields.py notes them.
_REVERSED = 1
_NEGATIVE = 2
_CORRECTED = 4

# In type H, the IEEE 754 single
_NOT_FINITE = 0xFF
_FILLER = b"\xfe\xfe\xfe\xfe"
_HIDDEN_BIT = 0x800000
_BIAS = 150  # of the exponent, with the significand taken as an integer

_TYPE_G_SIZE = 2
_TYPE_J_SIZE = 3
_TYPE_I_SIZE = 6
_TIME_INVALID = 0x80
_EVERY_YEAR = 127
_EVERY_MONTH = 15
_EVERY_SECOND = 63

# Type M is counted in femtoseconds, in which each of its ticks is whole.
_SECOND = 10**15
_TICKS = (2 * _SECOND, _SECOND, _SECOND // 256, _SECOND // 32768)
_IS_DURATION = 0x10  # in the place of the offset from UTC
_EPOCH_IS_1970 = 0x80
_DAYS_TO_2013 = 15706  # from 1970, as is the next
_DAYS_TO_2100 = 47482

_NO_TIME_ZONE = -16


def make_reader(letter: str, changes: int, kind: "Kind", key: bytes) -> "Reader":
    """Returns a reader with its changes made. `kind` and `key` serve a profile's correction."""
    read = READERS.get(letter) or values.READERS[letter]
    if not changes:
        return read

    def read_changed(body: bytes, start: int, form: Format) -> bytes:
        if changes & _REVERSED:
            body, start = reverse(body[start : start + form.size]), 0
        value = read(body, start, form)
        if changes & _NEGATIVE and value != b"0":
            value = b"-" + value.lstrip(b"-")
        if changes & _CORRECTED:  # a layout cannot store a function, so the profile is loaded
            from umbus.models import profile_of

            value = profile_of(kind).correct(key.decode(), value.decode()).encode()
        return value

    return read_changed


def read_real(body: bytes, start: int, form: Format) -> bytes:
    """Reads type H as the shortest decimal that gives the same 32 bits, scaled exactly."""
    high, middle = body[start + 3], body[start + 2]
    biased = (high & 0x7F) << 1 | middle >> 7
    fraction = (middle & 0x7F) << 16 | body[start + 1] << 8 | body[start]
    if biased == _NOT_FINITE or body.startswith(_FILLER, start):
        raise ValueError("not a number")
    if not biased and not fraction:
        return b"0"
    number, exponent = _shortest(biased, fraction)
    return decimal((-number if high & 0x80 else number) * form.factor, exponent + form.exponent)


def _shortest(biased: int, fraction: int) -> tuple[int, int]:
    """Returns the digits and the exponent of a positive single."""
    significand = fraction | _HIDDEN_BIT if biased else fraction
    power = (biased or 1) - _BIAS  # neighbouring singles are a step of 2^power apart
    # The greatest power of ten below 3/4 of a step: log10(2) is 0.30103, and log10(3/4) is -0.125.
    # Counted in it, all but one product of an everyday value fit a board's small integers.
    exponent = (power * 30103 - 13000) // 100000
    # A quarter step is `times / over` of that unit; 10^n is 5^n * 2^n.
    twos = power - 2 - exponent
    times, over = (5**-exponent, 1) if exponent < 0 else (1, 5**exponent)
    times, over = (times, over << -twos) if twos < 0 else (times << twos, over)

    # What lies up to half a step away rounds to this single, and a tie goes to the even one.
    # Below a power of two the steps are half as long.
    odd, below = significand & 1, 1 if biased > 1 and not fraction else 2
    whole, rest = divmod(4 * significand * times, over)
    lowest = whole + (rest - below * times + odd - 1) // over + 1
    highest = whole + (rest + 2 * times - odd) // over
    doubled = 2 * whole + 2 * rest // over

    unit = 1
    while highest // (unit * 10) * (unit * 10) >= lowest:
        unit, exponent = unit * 10, exponent + 1
    nearest = (doubled + unit) // (2 * unit)
    return (nearest if nearest * unit >= lowest else nearest + 1), exponent


def read_set_day(body: bytes, start: int, form: Format) -> bytes:
    """Reads type G or F as a date that recurs. Year 0 is every year; a monthly one has no month."""
    is_type_g, is_monthly = form.size == _TYPE_G_SIZE, form.kind == "monthly"
    day_byte, month_byte = body[start + form.size - 2], body[start + form.size - 1]
    year = day_byte >> 5 | month_byte >> 4 << 3
    recurs = year in (0, _EVERY_YEAR) or is_monthly and not month_byte & 0x0F
    is_invalid = day_byte == month_byte == 0xFF if is_type_g else body[start] & _TIME_INVALID
    if is_invalid or not recurs or not day_byte & 0x1F:
        return (values.read_date if is_type_g else values.read_date_time)(body, start, form)
    # With all bits of the year set, it is a wildcard.
    text = date(day_byte | 0xE0, month_byte | 0xF0 | _EVERY_MONTH * is_monthly, 0)
    return text if is_type_g else text + b"T" + clock(body[start + 1], body[start])


def read_bcd_time(body: bytes, start: int, form: Format) -> bytes:
    """Reads twelve BCD digits, from the second up to the year, as ABB sends a time."""
    data = body[start : start + form.size]
    if not any(data):
        raise ValueError("no date yet")
    digits = reverse(data).hex()
    if digits.isdigit():
        year, month, day, hour, minute, second = [
            int(digits[at : at + 2]) for at in range(0, 12, 2)
        ]
        is_date = 1 <= month <= 12 and 1 <= day <= days_in(year, month)
        if is_date and hour < 24 and minute < 60 and second < 60:
            return b"20%02d-%02d-%02dT%02d:%02d:%02d" % (year, month, day, hour, minute, second)
    raise ValueError("invalid date")


def read_with_seconds(body: bytes, start: int, form: Format) -> bytes:
    """Reads type J, a time of day, or type I, a date and time. The size tells which."""
    data = body[start : start + form.size]
    if form.size == _TYPE_J_SIZE and data != b"\xff\xff\xff":
        return _time_of_day(data)
    if not any(data):
        raise ValueError("no date yet")
    if form.size != _TYPE_I_SIZE or data[1] & _TIME_INVALID:
        raise ValueError("invalid date")
    month = data[4] if data[4] & 0x0F else data[4] | _EVERY_MONTH  # here 0 is "not given"
    return date(data[3], month, 0) + b"T" + _time_of_day(data)


def read_invalid(body: bytes, start: int, form: Format) -> bytes:
    """Refuses a date whose coding has no dates."""
    raise ValueError("invalid date")


def read_counted_time(body: bytes, start: int, form: Format) -> bytes:
    """Reads type M: a duration, or ticks since an epoch, which it shows in UTC."""
    if not 2 <= form.size <= 10:
        raise ValueError("invalid date")
    end = start + form.size - 1
    settings = body[end]
    count = _signed(body[start:end]) * _TICKS[settings >> 5 & 3]
    if settings & 0x1F == _IS_DURATION:
        return (b"-PT%sS" if count < 0 else b"PT%sS") % decimal(abs(count), -15)
    minutes, count = divmod(count, 60 * _SECOND)
    days, minutes = divmod(minutes, 24 * 60)
    day = _date_after(days if settings & _EPOCH_IS_1970 else days + _DAYS_TO_2013)
    seconds = (b"0" if count < 10 * _SECOND else b"") + decimal(count, -15)
    return b"%sT%02d:%02d:%sZ" % (day, minutes // 60, minutes % 60, seconds)


def read_summer_time(body: bytes, start: int, form: Format) -> bytes:
    """Reads type K, a summer time rule such as "on 03-25T02/10-28 +1h UTC+1"."""
    if form.size != 4:
        raise ValueError("invalid date")
    hour, begin, end, months = body[start : start + 4]
    state = b"on" if begin & 0x80 else b"off"
    begins = b"%02d-%02dT%02d" % (months & 0x0F, begin & 0x1F, hour & 0x1F)
    ends = b"%02d-%02d" % (months >> 4, end & 0x1F)
    shift = (b"+%dh" if end & 0x80 else b"-%dh") % (end >> 5 & 3)
    zone_h = (hour >> 5 | begin >> 2 & 8) - (begin >> 2 & 16)  # five bits with a sign
    zone = b"" if zone_h == _NO_TIME_ZONE else b" UTC%+d" % zone_h
    return b"%s %s/%s %s%s" % (state, begins, ends, shift, zone)


def _time_of_day(data: bytes) -> bytes:
    return clock(data[2], data[1]) + b":" + two_digits(data[0] & 0x3F, 59, _EVERY_SECOND)


def _signed(data: bytes) -> int:
    number, span = int.from_bytes(data, "little"), 1 << 8 * len(data)
    if 2 * number == span:
        raise ValueError("marked invalid")
    return number - span if 2 * number > span else number


def _date_after(days: int) -> bytes:
    if not 0 <= days < _DAYS_TO_2100:
        raise ValueError("invalid date")
    year, month = 1970, 1
    while days >= days_in(year, month):
        days -= days_in(year, month)
        year, month = (year + 1, 1) if month == 12 else (year, month + 1)
    return b"%d-%02d-%02d" % (year, month, days + 1)


# By the letter that a layout stores, as in values.py.
READERS = {
    "H": read_real,
    "I": read_with_seconds,
    "K": read_summer_time,
    "M": read_counted_time,
    "b": read_bcd_time,
    "s": read_set_day,
    "?": read_invalid,
}
