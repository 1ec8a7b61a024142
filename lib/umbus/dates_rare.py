"""The date types J, I, M and K, which load only when met."""

from umbus.dates import clock, date, days_in, two_digits
from umbus.values import Format, decimal

_TYPE_J_SIZE = 3
_TYPE_I_SIZE = 6
_TIME_INVALID = 0x80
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


def read_with_seconds(body: bytes, start: int, form: Format) -> bytes:
    """Type J, a time of day, or type I, a date and time: the size tells which."""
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
    """A date in a coding that has no dates."""
    raise ValueError("invalid date")


def read_counted_time(body: bytes, start: int, form: Format) -> bytes:
    """Type M: ticks since an epoch, shown in UTC; or a duration."""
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
    """Type K, such as "on 03-25T02/10-28 +1h UTC+1"."""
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
