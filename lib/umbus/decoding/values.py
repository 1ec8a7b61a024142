"""Reads numbers, dates and text from a record's data, without floats: a board's hold 7 digits.

A reader takes the body, the offset of the data and its Format. It returns the value's plain text
as UTF-8 bytes, since a board makes those far faster than a str, or raises ValueError with the
reason why there is none. Data comes least significant byte first. Dates are ISO 8601, with X for
the digits of a wildcard.

The VIF gives the data's kind:

| signed                 | The lowest number marks it invalid                  |
| stored_total           | As signed, and so do the fillers of an unused slot  |
| unbilled               | As signed: a counter that is none for a bill        |
| unsigned               | The highest number marks it invalid                 |
| identifier             | As unsigned, but shown as text, and BCD as it is    |
| bits, vendor           | Unsigned and signed, with no invalid marker         |
| time, summer_time, raw | No number                                           |
| yearly, monthly        | A set day: a date that recurs                       |
"""

from binascii import hexlify
from collections import namedtuple

# How to read one field. The value is the data * factor * 10^exponent.
Format = namedtuple("Format", ("read", "size", "kind", "factor", "exponent", "is_number"))

# A layout stores a kind as its index here. A record with an unknown VIF has the empty kind.
KINDS = (
    "", "signed", "stored_total", "unbilled", "unsigned", "identifier", "bits", "vendor",
    "time", "summer_time", "raw", "yearly", "monthly",
)  # fmt: skip

_SIGN = 0x80
_HIGHEST_TOP = 0x7F
_FILLER = 0xFE
_LEAST_FILLER_SIZE = 4  # a shorter run is an everyday negative number
_BCD_MINUS = 0x0F
_NEEDS_NO_ESCAPE = b"0123456789-:TXABCDEF"

_TIME_INVALID = 0x80
_LAST_YEAR_OF_2000S = 80  # where the meter gives no century

_EVERY_YEAR = 127
_EVERY_MONTH = 15
_EVERY_DAY = 0
_EVERY_HOUR = 31
_EVERY_MINUTE = 63


def read_signed(body: bytes, start: int, form: Format) -> bytes:
    """Reads type B, a signed integer."""
    at = start + form.size - 1
    number = top = body[at]
    if top >= _HIGHEST_TOP:
        _refuse_marker(body, start, form)
        if top >= _SIGN:
            number -= 256
    while at > start:  # byte by byte, as a slice would be garbage
        at -= 1
        number = number << 8 | body[at]
    if form.exponent:
        return decimal(number * form.factor, form.exponent)
    return b"%d" % (number * form.factor)  # which spares the commonest values a call


def _refuse_marker(body: bytes, start: int, form: Format) -> None:
    """Raises ValueError if the data of type B stands for "no value"."""
    last = start + form.size - 1
    low, top = body[start], body[last]
    for at in range(start + 1, last):
        if body[at] != low:  # each marker repeats one byte up to the top one
            return
    if form.kind == "vendor":
        return
    if top == _SIGN and (not low or start == last):
        raise ValueError("marked invalid")
    if form.kind == "stored_total" and start < last:
        is_filler = low == (0xFF if top == _HIGHEST_TOP else top)
    else:
        is_filler = low == top == _FILLER and form.size >= _LEAST_FILLER_SIZE
    if is_filler:
        raise ValueError("marked invalid")


def read_unsigned(body: bytes, start: int, form: Format) -> bytes:
    """Reads type C, an unsigned integer, or type D, a set of bits."""
    at, number = start + form.size, 0
    while at > start:
        at -= 1
        number = number << 8 | body[at]
    if body[start] == 0xFF and form.kind != "bits" and number + 1 == 1 << 8 * form.size:
        raise ValueError("marked invalid")
    return decimal(number * form.factor, form.exponent)


def read_bcd(body: bytes, start: int, form: Format) -> bytes:
    """Reads type A, a BCD number, which is negative if its top digit is F."""
    at = start + form.size - 1
    pair, factor, number = body[at], form.factor, 0
    if pair >> 4 == _BCD_MINUS:
        pair, factor = pair & 0x0F, -factor
    while True:
        tens, ones = pair >> 4, pair & 0x0F
        if tens > 9 or ones > 9:
            raise ValueError("error digits")
        number = number * 100 + tens * 10 + ones
        if at == start:
            return decimal(number * factor, form.exponent)
        at -= 1
        pair = body[at]


def read_digits(body: bytes, start: int, form: Format) -> bytes:
    """Reads a BCD identifier, with its leading zeros and any A to F."""
    data = body[start : start + form.size]
    if min(data) == 0xFF:
        raise ValueError("error digits")
    return hexlify(reverse(data)).upper()


def read_text(body: bytes, start: int, form: Format) -> bytes:
    return text(body[start : start + form.size]).encode()


def read_raw(body: bytes, start: int, form: Format) -> bytes:
    return hexlify(body[start : start + form.size]).upper()


def read_nothing(body: bytes, start: int, form: Format) -> bytes:
    raise ValueError("no data")


def read_date(body: bytes, start: int, form: Format) -> bytes:
    """Reads type G, a date."""
    day, month = body[start], body[start + 1]
    if not day and not month:
        raise ValueError("no date yet")
    if day == month == 0xFF:
        raise ValueError("invalid date")
    return date(day, month, 0)


def read_date_time(body: bytes, start: int, form: Format) -> bytes:
    """Reads type F, a date with hour and minute."""
    minute, hour, day, month = body[start], body[start + 1], body[start + 2], body[start + 3]
    if not (minute or hour or day or month):
        raise ValueError("no date yet")
    if minute & _TIME_INVALID:
        raise ValueError("invalid date")
    return date(day, month, hour >> 5 & 3) + b"T" + clock(hour, minute)


def days_in(year: int, month: int) -> int:
    if month == 2:
        return 28 if year % 4 else 29
    return 30 if month in (4, 6, 9, 11) else 31


def date(day_byte: int, month_byte: int, centuries: int) -> bytes:
    """Formats a date whose year is spread over both bytes. `centuries` count from 1900."""
    day, month, year = day_byte & 0x1F, month_byte & 0x0F, day_byte >> 5 | month_byte >> 4 << 3
    century = 19 + (centuries or year <= _LAST_YEAR_OF_2000S)
    if not month:
        raise ValueError("invalid date")
    if year <= 99 and month <= 12 and 1 <= day and (day <= 28 or day <= days_in(year, month)):
        return b"%d-%02d-%02d" % (100 * century + year, month, day)
    return b"%s%s-%s-%s" % (
        b"XX" if year == _EVERY_YEAR else b"%d" % century,
        two_digits(year, 99, _EVERY_YEAR),
        two_digits(month, 12, _EVERY_MONTH),
        two_digits(day, days_in(0 if year == _EVERY_YEAR else year, month), _EVERY_DAY),
    )


def clock(hour_byte: int, minute_byte: int) -> bytes:
    hour, minute = hour_byte & 0x1F, minute_byte & 0x3F
    if hour <= 23 and minute <= 59:
        return b"%02d:%02d" % (hour, minute)
    return two_digits(hour, 23, _EVERY_HOUR) + b":" + two_digits(minute, 59, _EVERY_MINUTE)


def two_digits(number: int, last: int, every: int) -> bytes:
    if number == every:
        return b"XX"
    if number > last:
        raise ValueError("invalid date")
    return b"%02d" % number


def decimal(number: int, exponent: int) -> bytes:
    """Returns number * 10^exponent as text, with no needless zeros."""
    while exponent < 0:
        if number % 10:
            one = 10**-exponent
            if number < 0:
                return b"-%d.%0*d" % (-number // one, -exponent, -number % one)
            return b"%d.%0*d" % (number // one, -exponent, number % one)
        number //= 10
        exponent += 1
    return b"%d" % (number * 10**exponent if exponent else number)


def reverse(data: bytes) -> bytes:
    """Returns the bytes in reverse order. MicroPython has no `data[::-1]`."""
    return bytes(reversed(data))


def to_hex(data: bytes) -> str:
    """Returns the bytes as upper-case hex, in the order given."""
    return data.hex().upper()


def text(data: bytes) -> str:
    """Decodes ISO 8859-1 that was sent last character first."""
    return "".join(map(chr, reverse(data)))


def quote(value: bytes) -> bytes:
    """Returns what a reader gave as a JSON string. Digits and hex need not be turned into a str."""
    if value.strip(_NEEDS_NO_ESCAPE):
        return to_json(value.decode()).encode()
    return b'"' + value + b'"'


def to_json(value: object) -> str:
    """Returns a string, integer, bool or None as JSON, the same under both interpreters."""
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    if repr(value)[1:-1] == value and '"' not in value:  # the quick test for nothing to escape
        return '"%s"' % value
    return '"%s"' % "".join(map(_escape, value))


def _escape(letter: str) -> str:
    is_control = letter < " " or "\x80" <= letter <= "\x9f"
    return "\\u%04x" % ord(letter) if is_control or letter in '"\\' else letter


# By the letter that a layout stores. A capital is the name of the type in the standard.
READERS = {
    "A": read_bcd,
    "B": read_signed,
    "C": read_unsigned,
    "F": read_date_time,
    "G": read_date,
    "d": read_digits,
    "t": read_text,
    "x": read_raw,
    "-": read_nothing,
}
DATE_READERS = (read_date, read_date_time)  # whose text needs no escaping in JSON
