"""One total of one meter at one place, cut into periods. Nothing is interpolated."""

from collections import namedtuple

from umbus_logger.billing.periods import NEAR_S
from umbus_logger.billing.totals import difference, is_less

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.billing.periods import Periods

# A value at a time. `source` is empty for a plain read-out. `rolled` is what the counter has shed
# so far by running over, negated.
Mark = namedtuple("Mark", ("time_s", "value", "source", "rolled", "falls"))
# A period's outcome. `consumption` is None where the difference would be no measure of it.
Cut = namedtuple("Cut", ("period", "end", "consumption", "note"))

_HOUR_S = 3600
_DAY_S = 86400


class Series:
    def __init__(self, periods: "Periods", first: "Mark", origin: str) -> None:
        """`origin` says why it begins, such as "the meter's first read-out"."""
        self.last = self._start = first
        self._periods = periods
        self._period = periods.of(first.time_s)
        self._origin = origin  # for as long as `_start` is the first

    def missed_ends(self, time_s: int) -> "Iterator[int]":
        """The periods up to this time whose end has no read-out near it."""
        period = self._period
        while (end_s := self._periods.end_s(period)) < time_s - NEAR_S:
            if end_s > self.last.time_s + NEAR_S:
                yield period
            period += 1

    def add(self, time_s: int, value: bytes, source: str, span: bytes = b"") -> "Iterator[Cut]":
        """Gives the periods that have ended. `span` is the range that the counter has run over."""
        last = self.last
        rolled = difference(last.rolled, span) if span else last.rolled
        falls = last.falls + (not span and is_less(value, last.value))
        mark = Mark(time_s, value, source, rolled, falls)
        while time_s >= (end_s := self._periods.end_s(self._period)):
            end = last if end_s - last.time_s <= time_s - end_s else mark
            # A first read-out just before midnight only opens the next period.
            if not (self._origin and end is self._start and end_s - end.time_s <= NEAR_S):
                yield self._cut(end, "")
            if end is not self._start or end_s - end.time_s > NEAR_S:
                self._origin = ""
            self._start = end
            self._period += 1
        self.last = mark

    def close(self, ending: str) -> "Iterator[Cut]":
        """The period of the last value, unless that has only ended the one before."""
        if self.last is not self._start or self._origin:
            yield self._cut(self.last, ending)

    def _cut(self, end: "Mark", ending: str) -> "Cut":
        start, period, notes = self._start, self._period, []
        if end is start:
            reason = "has only " + self._origin if self._origin else "has no read-out of its own"
            return Cut(period, end, None, reason)
        for mark, verb, due_s, reason in (
            (start, "starts", self._periods.end_s(period - 1), self._origin),
            (end, "ends", self._periods.end_s(period), ending),
        ):
            if mark.source:
                notes.append(f"{verb} with {mark.source}")
            if abs(mark.time_s - due_s) > NEAR_S:
                notes.append(f"{verb} {_distance(mark.time_s - due_s)}")
                notes[-1] += ", with " + reason if reason else ""
        consumption: bytes | None = difference(
            difference(end.value, end.rolled), difference(start.value, start.rolled)
        )
        if end.rolled != start.rolled:
            notes.append("the counter rolled over")
        if consumption and consumption.startswith(b"-"):
            consumption = None
            notes.append("the counter fell from " + start.value.decode())
        elif end.falls != start.falls:
            notes.append("the counter fell on the way")
        return Cut(period, end, consumption, "; ".join(notes) or None)


def _distance(late_s: int) -> str:
    size_s, unit = (_DAY_S, "day") if abs(late_s) >= 2 * _DAY_S else (_HOUR_S, "hour")
    count = (abs(late_s) + size_s // 2) // size_s
    return f"{count} {unit}{'s' * (count > 1)} {'late' if late_s > 0 else 'early'}"
