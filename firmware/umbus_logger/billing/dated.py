"""The month ends that a meter has stored itself, found by their keys.

`date_storage_1` dates `energy_storage_1`, and that is the past of `energy`.
"""

from umbus_logger.clock.zone import first_day, month_of, parse_day

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from umbus import Telegram

_DAY_S = 86400
_CLOCK_SLACK_S = 3600  # some meters keep winter time all year


def month_ends(telegram: "Telegram") -> "Iterator[tuple[int, bytes]]":
    """Each month whose end it dates, with the ending of the keys that belong to that."""
    for index, key in enumerate(telegram.keys):
        if not telegram.current[index] and (suffix := _suffix(key)):
            month = _month_ended(telegram.json_value(index).decode().strip('"'))
            if month:
                yield month, suffix


def stored_totals(
    telegram: "Telegram", totals: "Iterable[tuple[bytes, str]]"
) -> "Iterator[tuple[tuple[bytes, str], int, bytes]]":
    """Of these totals, by key and unit: the total, a month, and its value at that month's end."""
    keys = telegram.keys
    for month, suffix in month_ends(telegram):
        for key, unit in totals:
            if key + suffix in keys:
                index = keys.index(key + suffix)
                value = telegram.json_value(index)
                if telegram.units[index] == unit and value[-1:].isdigit():
                    yield (key, unit), month, value


def _suffix(key: bytes) -> bytes:
    if key == b"due_date":
        return b"_due_date"
    for start in (b"date_time_", b"date_"):
        if key.startswith(start):
            return key[len(start) - 1 :]
    return b""


def _month_ended(text: str) -> int:
    """Makers date a month's end on its last day, or on the first of the next. 0 for neither."""
    date, _, time = text.partition("T")
    try:
        day = parse_day(date)
        hour, minute = map(int, time.split(":")[:2]) if time else (0, 0)
    except ValueError:
        return 0
    month = month_of(day + 1)
    late_s = (day - first_day(month)) * _DAY_S + 60 * (60 * hour + minute)
    is_end = abs(late_s) <= _CLOCK_SLACK_S if time else late_s <= 0
    return month - 1 if is_end else 0
