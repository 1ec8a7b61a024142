"""The date types G and F as ISO 8601, with X for the digits of a wildcard."""

from umbus.values import Format

_TIME_INVALID = 0x80
_LAST_YEAR_OF_2000S = 80  # where the meter gives no century

_EVERY_YEAR = 127
_EVERY_MONTH = 15
_EVERY_DAY = 0
_EVERY_HOUR = 31
_EVERY_MINUTE = 63


def read_date(body: bytes, start: int, form: Format) -> bytes:
    """Type G."""
    day, month = body[start], body[start + 1]
    if not day and not month:
        raise ValueError("no date yet")
    if day == month == 0xFF:
        raise ValueError("invalid date")
    return date(day, month, 0)


def read_date_time(body: bytes, start: int, form: Format) -> bytes:
    """Type F."""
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
    """The year's bits are spread over both bytes. `centuries` count from 1900."""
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
