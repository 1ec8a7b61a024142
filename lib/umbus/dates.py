"""The date types G, J, F and I as ISO 8601, with X for the digits of a wildcard."""

from umbus.values import Format

_TYPE_G_SIZE = 2
_TYPE_J_SIZE = 3
_TYPE_F_SIZE = 4
_TYPE_I_SIZE = 6

_TIME_INVALID = 0x80
_LAST_YEAR_OF_2000S = 80  # where the meter gives no century

_EVERY_YEAR = 127
_EVERY_MONTH = 15
_EVERY_DAY = 0
_EVERY_HOUR = 31
_EVERY_MINUTE = 63  # and every second


def read_time_point(body: bytes, start: int, form: Format) -> bytes:
    """A date, a time of day or both: the size tells which."""
    size = form.size
    data = body[start : start + size]
    if size == _TYPE_J_SIZE and data != b"\xff\xff\xff":
        return _clock(data[2], data[1]) + _seconds(data[0])
    if not any(data):
        raise ValueError("no date yet")
    if size == _TYPE_G_SIZE and data != b"\xff\xff":
        return _date(data[0], data[1], 0)
    if size == _TYPE_F_SIZE and not data[0] & _TIME_INVALID:
        return b"%sT%s" % (_date(data[2], data[3], data[1] >> 5 & 3), _clock(data[1], data[0]))
    if size == _TYPE_I_SIZE and not data[1] & _TIME_INVALID:
        month = data[4] if data[4] & 0x0F else data[4] | _EVERY_MONTH  # here 0 is "not given"
        return _date(data[3], month, 0) + b"T" + _clock(data[2], data[1]) + _seconds(data[0])
    raise ValueError("invalid date")


def read_invalid(body: bytes, start: int, form: Format) -> bytes:
    """A date that is not binary."""
    raise ValueError("invalid date")


def days_in(year: int, month: int) -> int:
    if month == 2:
        return 28 if year % 4 else 29
    return 30 if month in (4, 6, 9, 11) else 31


def _date(day_byte: int, month_byte: int, centuries: int) -> bytes:
    """The year's bits are spread over both bytes. `centuries` count from 1900."""
    day, month, year = day_byte & 0x1F, month_byte & 0x0F, day_byte >> 5 | month_byte >> 4 << 3
    century = 19 + (centuries or year <= _LAST_YEAR_OF_2000S)
    if not month:
        raise ValueError("invalid date")
    last_day = days_in(0 if year == _EVERY_YEAR else year, month)
    if year <= 99 and month <= 12 and 1 <= day <= last_day:
        return b"%d-%02d-%02d" % (100 * century + year, month, day)
    return b"%s%s-%s-%s" % (
        b"XX" if year == _EVERY_YEAR else b"%d" % century,
        _two_digits(year, 99, _EVERY_YEAR),
        _two_digits(month, 12, _EVERY_MONTH),
        _two_digits(day, last_day, _EVERY_DAY),
    )


def _clock(hour_byte: int, minute_byte: int) -> bytes:
    hour, minute = hour_byte & 0x1F, minute_byte & 0x3F
    if hour <= 23 and minute <= 59:
        return b"%02d:%02d" % (hour, minute)
    return _two_digits(hour, 23, _EVERY_HOUR) + b":" + _two_digits(minute, 59, _EVERY_MINUTE)


def _seconds(byte: int) -> bytes:
    return b":" + _two_digits(byte & 0x3F, 59, _EVERY_MINUTE)


def _two_digits(number: int, last: int, every: int) -> bytes:
    if number == every:
        return b"XX"
    if number > last:
        raise ValueError("invalid date")
    return b"%02d" % number
