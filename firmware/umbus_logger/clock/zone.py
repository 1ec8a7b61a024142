"""Works out local days and months from a POSIX rule such as CET-1CEST,M3.5.0,M10.5.0/3.

A day is counted from 1970-01-01, and a month as 12 times its year plus 0 to 11.
"""

import re

_DAY_S = 86400
_HOUR_S = 3600
_USUAL_CHANGE_S = 7200  # after local midnight
_THURSDAY = 4  # of day 0, where Sunday is 0
_NAME = "(<[-+0-9A-Za-z]+>|[A-Za-z][A-Za-z][A-Za-z]+)"
_OFFSET = "([-+]?[0-9:]+)"
_DAYS_BEFORE = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334)


def first_day(month: int) -> int:
    """Returns the first day of a month. It is right until 2100."""
    year, month = divmod(month, 12)
    leap_days = (year - (month < 2)) // 4 - 1970 // 4
    return 365 * (year - 1970) + leap_days + _DAYS_BEFORE[month]


def month_of(day: int) -> int:
    month = 1970 * 12 + day * 48 // 1461 + 1
    while first_day(month) > day:
        month -= 1
    return month


def parse_day(text: str) -> int:
    """Returns the day of a text such as 2027-02-28, or raises ValueError."""
    year, month, day = map(int, text.split("-"))
    start = first_day(12 * year + month - 1)
    if not (1970 <= year < 2100 and 1 <= month <= 12):
        raise ValueError
    if not 1 <= day <= first_day(12 * year + month) - start:
        raise ValueError
    return start + day - 1


class Zone:
    def __init__(self, rule: str) -> None:
        """Parses a POSIX rule, or raises ValueError."""
        times, *changes = rule.split(",")
        match = re.match(f"{_NAME}{_OFFSET}({_NAME}{_OFFSET}?)?$", times)
        if not match or len(changes) != (2 if match.group(3) else 0):
            raise ValueError
        # POSIX counts its offsets to the west, and ours count to the east.
        self._usual_s = self._summer_s = -_seconds(match.group(2), 24)
        if changes:
            given = match.group(5)
            self._summer_s = -_seconds(given, 24) if given else self._usual_s + _HOUR_S
        elif self._usual_s and match.group(1) in ("UTC", "GMT"):
            raise ValueError  # POSIX reads UTC+1 as the opposite of what people mean
        self._changes = [_Change(change) for change in changes]
        self._year = (0, 0, 0, 0)  # its start and end; its summer's start and end; all in UTC

    def offset_s(self, utc_s: int) -> int:
        """Returns by how many seconds local time is ahead of UTC at this moment."""
        if not self._changes:
            return self._usual_s
        if not self._year[0] <= utc_s < self._year[1]:
            january = month_of(utc_s // _DAY_S) // 12 * 12
            self._year = (
                first_day(january) * _DAY_S,
                first_day(january + 12) * _DAY_S,
                self._changes[0].local_s(january) - self._usual_s,
                self._changes[1].local_s(january) - self._summer_s,
            )
        _, _, start_s, end_s = self._year
        # South of the equator, summer spans the new year.
        is_summer = start_s <= utc_s < end_s if start_s < end_s else not end_s <= utc_s < start_s
        return self._summer_s if is_summer else self._usual_s

    def day_of(self, utc_s: int) -> int:
        return (utc_s + self.offset_s(utc_s)) // _DAY_S

    def start_s(self, day: int) -> int:
        """Returns a day's first moment in UTC, also where a change skips midnight or repeats it."""
        early_s = day * _DAY_S - max(self._usual_s, self._summer_s)
        if self.day_of(early_s) >= day:
            return early_s
        return day * _DAY_S - min(self._usual_s, self._summer_s)


class _Change:
    """When the clocks change: Mmonth.week.weekday, Jday without leap days, or a day from 0."""

    def __init__(self, text: str) -> None:
        date, _, time = text.partition("/")
        self._time_s = _seconds(time, 167) if time else _USUAL_CHANGE_S
        self._form = date[:1] if date[:1] in ("M", "J") else ""
        self._numbers = [int(part) for part in date[len(self._form) :].split(".")]
        limits = {"M": ((1, 12), (1, 5), (0, 6)), "J": ((1, 365),), "": ((0, 365),)}[self._form]
        if len(limits) != len(self._numbers):
            raise ValueError
        if not all(low <= number <= high for number, (low, high) in zip(self._numbers, limits)):
            raise ValueError

    def local_s(self, january: int) -> int:
        """Returns the local time of the change, in the year that starts with this month."""
        number = self._numbers[0]
        if self._form == "M":
            _, week, weekday = self._numbers
            day = first_day(january + number - 1)
            day += (weekday - day - _THURSDAY) % 7 + 7 * (week - 1)
            if day >= first_day(january + number):  # week 5 is the last
                day -= 7
        elif self._form == "J" and number > _DAYS_BEFORE[2]:
            day = first_day(january + 2) + number - _DAYS_BEFORE[2] - 1
        else:
            day = first_day(january) + number - len(self._form)
        return day * _DAY_S + self._time_s


def _seconds(text: str, most_hours: int) -> int:
    """Returns the seconds in a signed hours[:minutes[:seconds]], or raises ValueError."""
    hours, minutes, seconds = map(int, (text.lstrip("+-") + ":0:0").split(":")[:3])
    if hours > most_hours or minutes > 59 or seconds > 59:
        raise ValueError
    amount_s = hours * _HOUR_S + minutes * 60 + seconds
    return -amount_s if text.startswith("-") else amount_s
