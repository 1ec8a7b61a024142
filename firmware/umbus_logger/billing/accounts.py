"""From read-outs in their order to rows of consumption, for each place and the meters at it."""

from collections import namedtuple

from umbus_logger.billing.series import Mark, Series
from umbus_logger.billing.totals import is_less, roll_over, values_of
from umbus_logger.formats.telegrams import telegrams_when_ready

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from umbus import Telegram
    from umbus_logger.billing.periods import Periods
    from umbus_logger.billing.series import Cut
    from umbus_logger.places.register import Place
    from umbus_logger.store.readout import Reading

    Total = tuple[bytes, str]  # its key and its unit

Row = namedtuple("Row", ("meter", "address", "id", "medium", "key", "label", "unit", "cut"))

_FIRST = "the meter's first read-out"
_STORED = "the meter's own stored value"
_DOUBTED = "a read-out whose time is uncertain"
_LAST = "the meter's last read-out"
_LATEST = "the latest read-out"
_LAST_OF_TOTAL = "the last read-out that has this total in this unit"
_FIRST_OF_TOTAL = "the first read-out that has this total in this unit"


class Account:
    """A place. Consumption is never taken across two meters, nor across two units."""

    def __init__(
        self, periods: "Periods", past: "Callable[[Reading], Iterable[Reading | None]]"
    ) -> None:
        """`past` gives the months that were fetched from a reading's meter."""
        self.time_s = 0  # of the last read-out
        self._periods = periods
        self._past = past
        self._header: tuple = ()  # as a row begins
        self._meter: tuple = ()
        self._source = ""  # of the last read-out's marks
        self._series: dict[Total, Series] = {}
        self._labels: dict[Total, str] = {}

    def add(self, reading: "Reading", place: "Place") -> "Iterator[Row | None]":
        """None is a chance to let other tasks run."""
        telegrams = yield from telegrams_when_ready(reading.readout, place.key)
        first, address = telegrams.first, reading.address()
        is_places_first = not self._meter
        if self._meter != (meter := (first.id, first.manufacturer, first.medium)):
            yield from self._close(_LAST)
        self._meter, self._header = meter, (place.name or address, address, first.id, first.medium)
        time_s = self.time_s = reading.time_s or 0
        self._source = _DOUBTED if "time_uncertain" in reading.time_flags else ""
        origin = _FIRST_OF_TOTAL if self._series else _FIRST
        for telegram in telegrams:
            values = values_of(telegram)
            stored: dict = {}
            labels: list[str] = []
            if values and self._periods.is_monthly:
                if is_places_first or self._has_missed_an_end(values):
                    yield from self._find_stored(reading, place.key, values, stored)
            for total in sorted(values, key=lambda total: values[total][1]):
                value, index = values[total]
                own = stored.get(total, {})
                if total in self._series:
                    cuts = self._go_on(self._series[total], telegram, index, own)
                else:
                    labels = labels or telegram.labels()
                    self._labels[total] = labels[index]
                    cuts = self._begin(
                        total, Mark(time_s, value, self._source, b"0", 0), origin, own
                    )
                yield from self._rows(total, cuts)
            yield None

    def close(self) -> "Iterator[Row]":
        return self._close(_LATEST)

    def _close(self, ending: str) -> "Iterator[Row]":
        for total in sorted(self._series):
            series = self._series.pop(total)
            is_stale = series.last.time_s < self.time_s
            yield from self._rows(total, series.close(_LAST_OF_TOTAL if is_stale else ending))

    def _has_missed_an_end(self, totals: "Iterable[Total]") -> bool:
        for total in totals:
            if total in self._series:
                for _ in self._series[total].missed_ends(self.time_s):
                    return True
        return False

    def _find_stored(
        self, reading: "Reading", key: bytes | None, totals: dict, stored: dict
    ) -> "Iterator[None]":
        """Fills `stored` by total and month. A first read-out's own dates open no account."""
        stored_totals = None
        for sources in (self._past(reading), (reading,) if self._series else ()):
            for source in sources:
                telegrams = (yield from telegrams_when_ready(source.readout, key)) if source else ()
                for telegram in telegrams:
                    stored_totals = stored_totals or _load_stored_totals()
                    for total, month, value in stored_totals(telegram, totals):
                        stored.setdefault(total, {})[month] = value
                yield None

    def _begin(self, total: "Total", mark: "Mark", origin: str, own: dict) -> "Iterator[Cut]":
        series = None
        for month in sorted(own):
            end_s = self._periods.end_s(month)
            if end_s < mark.time_s and series:
                yield from series.add(end_s, own[month], _STORED)
            elif end_s < mark.time_s:
                series = Series(self._periods, Mark(end_s, own[month], _STORED, b"0", 0), origin)
        if series:
            yield from series.add(mark.time_s, mark.value, mark.source)
        self._series[total] = series or Series(self._periods, mark, origin)

    def _go_on(
        self, series: Series, telegram: "Telegram", index: int, own: dict
    ) -> "Iterator[Cut]":
        value = telegram.json_value(index)
        for month in list(series.missed_ends(self.time_s)) if own else ():
            # A stored value that does not lie between its neighbours is not what it seems.
            if month in own and not is_less(own[month], series.last.value):
                if not is_less(value, own[month]):
                    yield from series.add(self._periods.end_s(month), own[month], _STORED)
        earlier = series.last.value
        span = roll_over(telegram, index, earlier) if is_less(value, earlier) else b""
        yield from series.add(self.time_s, value, self._source, span)

    def _rows(self, total: "Total", cuts: "Iterable[Cut]") -> "Iterator[Row]":
        for cut in cuts:
            yield Row(*self._header + (total[0], self._labels[total], total[1], cut))


def _load_stored_totals() -> "Callable":
    """Most queries meet no gap and no fetched month, and so need no heap for this."""
    from umbus_logger.billing.dated import stored_totals

    return stored_totals
