"""The rows of consumption that a flash holds, for the page's API and for `umbus export`."""

import sys
from binascii import crc32
from collections import namedtuple

from umbus_logger.billing.accounts import Account
from umbus_logger.billing.periods import span_s
from umbus_logger.places.register import REGISTER_PATH, Stay, is_identifiable, meter_of
from umbus_logger.store import archive
from umbus_logger.store.corrections import read_corrections, read_time_steps
from umbus_logger.store.readout import each_frame
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from umbus_logger.billing.accounts import Row
    from umbus_logger.billing.periods import Periods
    from umbus_logger.places.register import Place
    from umbus_logger.store.reader import Segment
    from umbus_logger.store.readout import Reading

    Bookings = Iterator["Booking | None"]

_IS_ON_PC = sys.implementation.name != "micropython"

# A reading with its place. `label` tells places apart, and `order` is the time and the seq.
Booking = namedtuple("Booking", ("label", "order", "reading", "place"))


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
        self._may_have_moves = _may_have_moves(root + REGISTER_PATH[1:])

    def rows(
        self, query: Query, groups: int = 1, unarchived: "Iterable[Reading]" = ()
    ) -> "Iterator[Row | None]":
        """To bound the heap, it takes the places in so many `groups`. None lets other tasks run."""
        for group in range(groups):
            ledger, share = _Ledger(query, self._past), (group, groups)
            for bookings in (self._archived(query, share), self._book(unarchived, query, share)):
                for booking in bookings:
                    if booking:
                        yield from _within(query, ledger.add(booking))
                    yield None
            yield from _within(query, ledger.close())

    def _book(self, readings: "Iterable[Reading]", query: Query, share: tuple) -> "Bookings":
        group, groups = share
        for reading in readings:
            booking = None
            if 0 < (reading.time_s or 0) <= self._latest_s:
                place = self._place_of(reading)
                label = _label(reading, place)
                if crc32(label.encode()) % groups == group and query.wants(reading, place):
                    booking = Booking(label, (reading.time_s, reading.seq), reading, place)
            yield booking

    def _archived(self, query: Query, share: tuple) -> "Bookings":
        """Each place's in their order."""

        group, groups = share

        def read() -> "Bookings":
            name = archive.MONTHS if query.periods.is_monthly else archive.DAYS
            segments = archive.segments_in(self._root + name)
            segments.append(archive.lone_segment(self._root + archive.LATEST))
            if self._may_have_moves or groups == 1:
                return self._book(self._entries(segments), query, share)
            # Each place has one address, so the decoder can pass over the other groups' entries.
            for segment in segments:
                segment.codec.wants = lambda data: crc32(data[: 1 + data[0]]) % groups == group
            return self._book(self._entries(segments), query, (0, 1))

        if _IS_ON_PC:
            return iter(sorted(filter(None, read()), key=lambda booking: booking.order))
        if not self._may_have_moves:
            return read()
        from umbus_logger.billing.ordering import in_order

        return in_order(read)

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

    def add(self, booking: Booking) -> "Iterator[Row | None]":
        label, order, reading, place = booking
        if label not in self._accounts:
            self._accounts[label] = Account(self._query.periods, self._past)
            self._labels.append(label)
        account, time_s = self._accounts[label], reading.time_s or 0
        if order <= self._last.get(label, ()):
            return  # the archives may hold an entry twice
        self._last[label] = order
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


def _may_have_moves(register_path: str) -> bool:
    """Whether a place has had two addresses, or the register does not go back far enough."""
    addresses: dict[str, str] = {}
    for row in files.rows(register_path):
        stay = Stay(*row)
        if not addresses and stay.from_seq > 1:
            return True
        if addresses.setdefault(stay.name or stay.meter, stay.address) != stay.address:
            return True
    return not addresses


def _label(reading: "Reading", place: "Place") -> str:
    """A place without a name follows its meter."""
    if place.name:
        return "=" + place.name
    return reading.address() if place.shares_id else identity(reading)


def _within(query: Query, rows: "Iterable[Row | None]") -> "Iterator[Row | None]":
    for row in rows:
        yield row if row and query.first <= row.cut.period <= query.last else None
