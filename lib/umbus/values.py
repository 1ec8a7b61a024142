"""The data types: numbers, text and dates. There are no floats, as a board's hold only 7 digits.

Data comes least significant byte first. Data that holds no value raises ValueError.
Dates are ISO 8601 text, with X for the digits of a wildcard.
"""

const = int  # MicroPython's compiler folds `_NAME = const(5)` away, so that the name costs nothing

_TIME_INVALID = const(0x80)
_EVERY_YEAR = const(127)
_EVERY_MONTH = const(15)
_NO_OFFSET = const(16)


def integer(data: bytes, kind: str) -> int:
    """A binary number of one of the kinds in vif.py."""
    number = int.from_bytes(data, "little")
    span = 1 << 8 * len(data)
    if kind == "B" and number * 2 == span or kind in "CI" and number + 1 == span:
        raise ValueError("marked invalid")
    return number - span if kind in "BM" and data[-1] > 127 else number


def to_hex(data: bytes) -> str:
    """Bytes as upper-case hex, in the order given."""
    return data.hex().upper()


def reverse(data: bytes) -> bytes:
    """MicroPython has no `data[::-1]`."""
    return bytes(reversed(data))


def digits(data: bytes) -> str:
    """The nibbles, most significant first."""
    return bytes(reversed(data)).hex().upper()


def bcd(data: bytes) -> int:
    """A BCD number, negative if its top digit is F."""
    nibbles = digits(data)
    if not nibbles[nibbles[0] == "F" :].isdigit():
        raise ValueError("error digits")
    return int(nibbles.replace("F", "-"))


def real(data: bytes) -> tuple[int, int]:
    """The shortest decimal that gives the same IEEE 754 single, as digits and exponent."""
    bits = integer(data, "D")
    biased, fraction = bits >> 23 & 255, bits & 0x7FFFFF
    if biased == 255:
        raise ValueError("not a number")
    # All is counted in 2^-151, a quarter of the smallest step between two singles.
    quarter = 1 << max(biased - 1, 0)
    exact = (fraction | (biased > 0) << 23) * 4 * quarter
    # What lies up to half a step away rounds to this single, and a tie goes to the even one.
    # Below a power of two the steps are half as long.
    low = exact - quarter * (2 - (biased > 1 and not fraction))
    high = exact + quarter * 2
    exponent = biased * 3 // 10 - 42  # too coarse for two decimals to fit in between
    while True:
        scale, step = 10 ** max(-exponent, 0), 10 ** max(exponent, 0) << 151
        number = max((exact * scale + step // 2) // step, -((-low * scale - bits % 2) // step))
        if number * step <= high * scale - bits % 2:
            return -number if bits >> 31 else number, exponent
        exponent -= 1


def decimal(number: int, exponent: int) -> str:
    """number * 10^exponent, written out with no needless zeros."""
    if exponent >= 0:
        return str(number * 10**exponent)
    text = str(abs(number))
    text = "-" * (number < 0) + "0" * (1 - exponent - len(text)) + text
    return (text[:exponent] + "." + text[exponent:]).rstrip("0").rstrip(".")


def text(data: bytes) -> str:
    """ISO 8859-1, last character first."""
    return "".join(map(chr, reverse(data)))


def to_json(value: object) -> str:
    """A string, integer, bool or None. The two interpreters' `json` escape differently."""
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    if repr(value)[1:-1] == value and '"' not in value:  # the quick test for nothing to escape
        return '"%s"' % value
    text = '"'
    for letter in value:
        # Bits 6 and 5 are clear in both ranges of control characters.
        text += letter if ord(letter) & 0x60 and letter not in '"\\' else "\\u%04x" % ord(letter)
    return text + '"'


def time_point(data: bytes) -> str:
    """The types G, J, F and I, which are 2, 3, 4 and 6 bytes long."""
    size = len(data)
    if size == 3:
        check_date(min(data) < 255)
        return _clock(data[1:]) + _minute(data)
    if not max(data):
        raise ValueError("no date yet")
    if size == 6:  # the second, and then type F but for the century, and with month 0 not given
        minute, hour, day, month = data[1:5]
        as_type_f = bytes((minute, hour & 31, day, month if month & 15 else month | _EVERY_MONTH))
        return time_point(as_type_f) + _minute(data)
    check_date(size == 2 and min(data) < 255 or size == 4 and data[0] < _TIME_INVALID)
    year, month = data[-2] >> 5 | data[-1] >> 4 << 3, data[-1] & 15
    century = 19 + (size == 4 and data[1] >> 5 & 3 or year <= 80)
    check_date(month)
    return "%s%s-%s-%s%s" % (
        "XX" if year == _EVERY_YEAR else century,
        _field(year, 99, _EVERY_YEAR),
        _field(month, 12, _EVERY_MONTH),
        _field(data[-2] & 31, _days_in(0 if year == _EVERY_YEAR else year, month), 0),
        "T" + _clock(data) if size == 4 else "",
    )


def check_date(value: int) -> None:
    """Refuses a date unless `value` is true."""
    if not value:
        raise ValueError("invalid date")


def _field(number: int, last: int, every: int) -> str:
    if number == every:
        return "XX"
    check_date(number <= last)
    return "%02d" % number


def _clock(data: bytes) -> str:
    return _field(data[1] & 31, 23, 31) + _minute(data)


def _minute(data: bytes) -> str:
    """The minute or the second in the first byte."""
    return ":" + _field(data[0] & 63, 59, 63)


def _days_in(year: int, month: int) -> int:
    return 28 + (year % 4 == 0) if month == 2 else 31 - (month in b"\x04\x06\x09\x0b")


def counted_time(data: bytes) -> str:
    """Type M: ticks since an epoch, shown in UTC; or a duration."""
    check_date(2 <= len(data) <= 10)
    last = data[-1]
    # A tick is 2, 1, 1/256 or 1/32768 s, and 1/32768 is 5^15 / 10^15.
    count = integer(data[:-1], "B") * 5**15 << b"\x10\x0f\7\0"[last >> 5 & 3]
    if last & 31 == _NO_OFFSET:
        return "-" * (count < 0) + "PT%sS" % decimal(abs(count), -15)
    minutes, count = divmod(count, 60 * 10**15)
    day = minutes // 1440 + (0 if last & 0x80 else 15706)  # from 1970 to the other epoch, 2013
    check_date(0 <= day < 47482)  # up to 2100
    year, month = 1970, 1
    while day >= _days_in(year, month):
        day -= _days_in(year, month)
        year, month = year + month // 12, month % 12 + 1
    second = decimal(count + 10**17, -15)[1:]
    hour, minute = minutes // 60 % 24, minutes % 60
    return "%d-%02d-%02dT%02d:%02d:%sZ" % (year, month, day + 1, hour, minute, second)


def summer_time(data: bytes) -> str:
    """Type K, such as "on 03-25T02/10-28 +1h UTC+1"."""
    check_date(len(data) == 4)
    hour, start, end, months = data
    offset_h = (hour >> 5 | start >> 2 & 8) - (start >> 2 & 16)
    return "%s %02d-%02dT%02d/%02d-%02d %s%dh" % (
        "on" if start & 0x80 else "off",
        months & 15,
        start & 31,
        hour & 31,
        months >> 4,
        end & 31,
        "-+"[end >> 7],
        end >> 5 & 3,
    ) + " UTC%+d" % offset_h * (offset_h != -_NO_OFFSET)
