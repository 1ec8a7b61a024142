"""Local days or months, by number."""

from umbus_logger.clock.zone import first_day, month_of, parse_day

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.clock.zone import Zone

NEAR_S = 3600  # a read-out this close to a period's end stands for it
_MOST_ENDS = 8


class Periods:
    def __init__(self, zone: "Zone", is_monthly: bool) -> None:
        self.zone = zone
        self.is_monthly = is_monthly
        self._ends_s: dict[int, int] = {}  # all meters ask for the same few

    def of(self, utc_s: int) -> int:
        day = self.zone.day_of(utc_s)
        return month_of(day) if self.is_monthly else day

    def end_s(self, period: int) -> int:
        if period not in self._ends_s:
            if len(self._ends_s) >= _MOST_ENDS:
                self._ends_s.clear()
            day = first_day(period + 1) if self.is_monthly else period + 1
            self._ends_s[period] = self.zone.start_s(day)
        return self._ends_s[period]


def span_s(zone: "Zone", first: str | None, last: str | None) -> tuple[int, int]:
    """From the start of `first` to the end of `last`: each a year, a month, a day, or open."""
    start_s = zone.start_s(_days("from", first)[0]) if first else 0
    end_s = zone.start_s(_days("to", last)[1]) if last else 1 << 33
    if end_s <= start_s:
        raise ValueError("from lies after to; swap them")
    return start_s, end_s


def _days(field: str, text: str) -> tuple[int, int]:
    """The first day, and the one after the last."""
    missing = 2 - text.count("-")
    try:
        day = parse_day(text + "-01" * missing)
    except ValueError:
        raise ValueError(field + ": give a year, a month or a day, such as 2027-02 or 2027-02-28")
    return day, first_day(month_of(day) + (1 if missing == 1 else 12)) if missing else day + 1
