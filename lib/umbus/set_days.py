"""Dates that recur each year or each month, where a profile says so. It loads only when met."""

from umbus.dates import clock, date, read_date, read_date_time
from umbus.values import Format

_TYPE_G_SIZE = 2
_TIME_INVALID = 0x80
_EVERY_YEAR = 127
_EVERY_MONTH = 15


def read_set_day(body: bytes, start: int, form: Format) -> bytes:
    """Type G or F, in which year 0 is every year, and a monthly set day's month is no month."""
    is_type_g, is_monthly = form.size == _TYPE_G_SIZE, form.kind == "monthly"
    day_byte, month_byte = body[start + form.size - 2], body[start + form.size - 1]
    year = day_byte >> 5 | month_byte >> 4 << 3
    recurs = year in (0, _EVERY_YEAR) or is_monthly and not month_byte & 0x0F
    is_invalid = day_byte == month_byte == 0xFF if is_type_g else body[start] & _TIME_INVALID
    if is_invalid or not recurs or not day_byte & 0x1F:
        return (read_date if is_type_g else read_date_time)(body, start, form)
    # With all bits of the year set, it is a wildcard.
    text = date(day_byte | 0xE0, month_byte | 0xF0 | _EVERY_MONTH * is_monthly, 0)
    return text if is_type_g else text + b"T" + clock(body[start + 1], body[start])
