"""The rows of consumption that a flash holds, for the page's API and for `umbus export`."""

from binascii import crc32

from umbus.layout import HAS_ROOM
from umbus_logger.billing.accounts import Account
from umbus_logger.billing.periods import span_s
from umbus_logger.store import archive
from umbus_logger.store.codec import each_frame
from umbus_logger.store.reader import read_corrections, read_time_steps
from umbus_logger.store.register import is_identifiable, meter_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from umbus_logger.billing.accounts import Row
    from umbus_logger.billing.periods import Periods
    from umbus_logger.store.reader import Reading, Segment
    from umbus_logger.store.register import Place


class Query:
    def __init__(
        self,
        periods: "Periods",
        first: str | None,
        last: str | None,
        wants: "Callable[[Reading, Place], bool]",
    ) -> None:
        """Raises ValueError. A period counts if any of it lies from `first` to `last`."""
        self.periods = periods
        self.wants = wants
        start_s, end_s = span_s(periods.zone, first, last)
        self.first = periods.of(start_s) if first else 0
        self.last = periods.of(end_s - 1) if last else 1 << 29
        self.start_s = periods.end_s(self.first - 1) if first else 0
        self.end_s = periods.end_s(self.last) if last else end_s


class Consumption:
    def __init__(
        self,
        root: str,
        place_of: "Callable[[Reading], Place]",
        latest_s: int,
    ) -> None:
        """A reading dated after `latest_s` had a wrong clock, and is left out."""
        self.damaged: list[str] = []  # the files of which a part could not be read
        self._root = root
        self._corrections = read_corrections(root + "log")
        self._time_steps = read_time_steps(root + "log")
        self._place_of = place_of
        self._latest_s = latest_s

    def rows(
        self, query: Query, groups: int = 1, unarchived: "Iterable[Reading]" = ()
    ) -> "Iterator[Row | None]":
        """To bound the heap, it takes the places in so many `groups`. None lets other tasks run."""
        name = archive.MONTHS if query.periods.is_monthly else archive.DAYS
        for group in range(groups):
            segments = archive.segments_in(self._root + name)
            segments.append(archive.lone_segment(self._root + archive.LATEST))
            ledger = _Ledger(query, self._past)
            entries: Iterable[Reading] = self._entries(segments)
            if HAS_ROOM:  # a meter's last entry at an address may follow its first at the next
                entries = sorted(entries, key=lambda entry: (entry.time_s or 0, entry.seq))
            for readings in (entries, unarchived):
                for reading in readings:
                    if 0 < (reading.time_s or 0) <= self._latest_s:
                        place = self._place_of(reading)
                        label = _label(reading, place)
                        if crc32(label.encode()) % groups == group and query.wants(reading, place):
                            yield from _within(query, ledger.add(label, reading, place))
                    yield None
            yield from _within(query, ledger.close())

    def _entries(self, segments: "list[Segment]") -> "Iterator[Reading]":
        while segments:
            segment = segments.pop(0)  # with the read-outs that it keeps
            for entry in filter(None, archive.entries(segment, self._time_steps)):
                # A doubt may come or go after an entry is archived, so it is looked up now.
                for first_seq, end_seq, _, is_doubted in self._corrections:
                    if first_seq <= entry.seq < end_seq:
                        entry.time_flags = ("time_uncertain",) * is_doubted
                yield entry
            if segment.damage and segment.path not in self.damaged:
                self.damaged.append(segment.path)

    def _past(self, reading: "Reading") -> "Iterator[Reading | None]":
        wanted = identity(reading)
        for entry in self._entries(archive.segments_in(self._root + archive.PAST)):
            yield entry if identity(entry) == wanted else None


class _Ledger:
    """Decodes only what a query's periods need: their read-outs, and one more on each side."""

    def __init__(self, query: Query, past: "Callable") -> None:
        self._query = query
        self._past = past
        self._accounts: dict[str, Account] = {}
        self._labels: list[str] = []  # in the order in which they were met
        self._last: dict[str, tuple] = {}  # the time and the seq
        self._held: dict[str, tuple] = {}  # the last read-out before the first period

    def add(self, label: str, reading: "Reading", place: "Place") -> "Iterator[Row | None]":
        if label not in self._accounts:
            self._accounts[label] = Account(self._query.periods, self._past)
            self._labels.append(label)
        account, time_s = self._accounts[label], reading.time_s or 0
        if (time_s, reading.seq) <= self._last.get(label, ()):
            return  # the archives may hold an entry twice
        self._last[label] = (time_s, reading.seq)
        if time_s < self._query.start_s:
            self._held[label] = (reading, place)
        elif account.time_s < self._query.end_s:
            yield from self._release(label)
            yield from account.add(reading, place)

    def close(self) -> "Iterator[Row | None]":
        for label in self._labels:
            yield from self._release(label)
            yield from self._accounts.pop(label).close()

    def _release(self, label: str) -> "Iterator[Row | None]":
        if label in self._held:
            yield from self._accounts[label].add(*self._held.pop(label))


def identity(reading: "Reading") -> str:
    meter = meter_of(next(each_frame(reading.readout)))
    return meter if is_identifiable(meter) else reading.address()


def _label(reading: "Reading", place: "Place") -> str:
    """A place without a name follows its meter."""
    if place.name:
        return "=" + place.name
    return reading.address() if place.shares_id else identity(reading)


def _within(query: Query, rows: "Iterable[Row | None]") -> "Iterator[Row | None]":
    for row in rows:
        yield row if row and query.first <= row.cut.period <= query.last else None
