"""A date and time in BCD, as ABB sends it. It loads only when met."""

from umbus.dates import days_in
from umbus.values import Format, reverse


def read_bcd_time(body: bytes, start: int, form: Format) -> bytes:
    """Twelve digits, from the second up to the year."""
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
