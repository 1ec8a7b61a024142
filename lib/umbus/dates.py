"""Dates and times as ISO 8601 text, with X for the digits of a wildcard.

Data comes least significant byte first. Data that holds no date raises ValueError.
"""

from umbus.runtime import const
from umbus.values import decimal, integer

_INVALID = const(0x80)
_EVERY_YEAR = const(127)
_EVERY_MONTH = const(15)
_OFFSET_NOT_GIVEN = const(15)
_IS_DURATION = const(-16)


def time_point(data: bytes) -> str:
    """The types G, J, F and I, which are 2, 3, 4 and 6 bytes long."""
    size = len(data)
    if size == 3 and min(data) < 255:
        return _clock(data[2], data[1]) + ":" + _field(data[0] & 63, 59, 63)
    if not any(data):
        raise ValueError("no date yet")
    if size == 2 and min(data) < 255:
        return _day(data[0], data[1], 0, _EVERY_MONTH)
    if size == 4 and not data[0] & _INVALID:
        century = data[1] >> 5 & 3
        return _day(data[2], data[3], century, _EVERY_MONTH) + "T" + _clock(data[1], data[0])
    if size == 6 and not data[1] & _INVALID:
        no_month = _EVERY_MONTH if data[4] & 15 else 0
        day = _day(data[3], data[4], 0, no_month)
        return day + "T" + _clock(data[2], data[1]) + ":" + _field(data[0] & 63, 59, 63)
    raise ValueError("invalid date")


def _field(number: int, highest: int, wildcard: int) -> str:
    if number == wildcard:
        return "XX"
    if number > highest:
        raise ValueError("invalid date")
    return "%02d" % number


def _clock(hour: int, minute: int) -> str:
    return _field(hour & 31, 23, 31) + ":" + _field(minute & 63, 59, 63)


def _day(low: int, high: int, century: int, month_wildcard: int) -> str:
    year, month = low >> 5 | high >> 4 << 3, high & 15
    century = 19 + (century or year <= 80)
    longest = _days_in(2000 if year == _EVERY_YEAR else century * 100 + year, month)
    return "%s%s-%s-%s" % (
        "XX" if year == _EVERY_YEAR else century,
        _field(year, 99, _EVERY_YEAR),
        _field(month, 12 if month else -1, month_wildcard),
        _field(low & 31, longest, 0),
    )


def _days_in(year: int, month: int) -> int:
    if month == 2:
        return 28 + (year % (4 if year % 100 else 400) == 0)
    return 30 if month in (4, 6, 9, 11) else 31


def counted_time(data: bytes) -> str:
    """Type M: ticks since an epoch, shown in the meter's time zone; or a duration."""
    last = data[-1]
    offset_h = (last & 15) - (last & 16)
    # A tick is 2, 1, 1/256 or 1/32768 s, and 1/32768 is 5^15 / 10^15.
    femtoseconds = integer(data[:-1], "B") * (65536, 32768, 128, 1)[last >> 5 & 3] * 5**15
    if offset_h == _IS_DURATION:
        return "%sPT%sS" % ("-" * (femtoseconds < 0), decimal(abs(femtoseconds), -15))
    seconds, fraction = divmod(femtoseconds, 10**15)
    zone = "Z"
    if offset_h != _OFFSET_NOT_GIVEN:
        zone = "%+03d:00" % offset_h
        seconds += offset_h * 3600
    days, seconds = divmod(seconds, 86400)
    days += 25567 if last & 0x80 else 41273  # from 1900 to the epoch, 1970 or 2013
    if not 0 <= days < 109573 or offset_h < -12:  # up to 2200
        raise ValueError("invalid date")
    months = 1900 * 12
    while days >= (length := _days_in(months // 12, months % 12 + 1)):
        days -= length
        months += 1
    return "%d-%02d-%02dT%s:%02d%s%s" % (
        months // 12,
        months % 12 + 1,
        days + 1,
        _clock(seconds // 3600, seconds // 60 % 60),
        seconds % 60,
        decimal(fraction, -15)[1:],
        zone,
    )


def summer_time(data: bytes) -> str:
    """Type K, such as "on 03-25T02/10-28 +1h UTC+1"."""
    offset_h = (data[0] >> 5 | data[1] >> 2 & 8) - (data[1] >> 2 & 16)
    return "%s %02d-%02dT%02d/%02d-%02d %s%dh%s" % (
        "on" if data[1] & 0x80 else "off",
        data[3] & 15,
        data[1] & 31,
        data[0] & 31,
        data[3] >> 4,
        data[2] & 31,
        "-+"[data[2] >> 7],
        data[2] >> 5 & 3,
        "" if offset_h == -16 else " UTC%+d" % offset_h,
    )
