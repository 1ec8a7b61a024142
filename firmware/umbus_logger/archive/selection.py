"""Follows the log, and copies into the archives the read-outs that a bill needs.

Those are the nearest to each local midnight, and both sides of a break. Work that a power cut
interrupts is done again, and readers pass over the entries that it then repeats.
"""

import os
from binascii import crc32

from umbus_logger.archive.breaks import find_spans, has_only_advanced, is_break
from umbus_logger.billing.periods import NEAR_S, Periods
from umbus_logger.store import archive
from umbus_logger.store.archive import first_unarchived
from umbus_logger.store.reader import Segment
from umbus_logger.store.readout import address_of
from umbus_logger.system import files
from umbus_logger.system.errors import MissingLayoutError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container, Iterator
    from typing import Any

    from umbus_logger.archive.writer import ArchiveWriter, SegmentWriter
    from umbus_logger.clock.zone import Zone
    from umbus_logger.store.log import Log
    from umbus_logger.store.readout import Reading

_READINGS_PER_STRETCH = 200  # for each group: worth rewriting the latest readings for
_MOST_BREAKS = 20  # for an address in a month: an erratic meter must not fill the archives
# A carried entry's notes: its count of breaks, and which archives have it already.
_BREAK_BITS = 0x3F
_BIT_OF_ARCHIVE = {archive.DAYS: 0x40, archive.MONTHS: 0x80}


class _Latest:
    """An address's last reading."""

    day_end_s = 0  # once it is known
    spans = b""  # of its totals, once they are known

    def __init__(self, reading: "Reading", notes: int) -> None:
        self.reading = reading
        self.notes = notes

    def time_s(self) -> int:
        return self.reading.time_s or 0


class Archiver:
    def __init__(
        self,
        log: "Log",
        writer: "ArchiveWriter",
        zone: "Zone",
        key_of: "Callable[[Reading], bytes | None]",
        is_polled: "Callable[[str], object]",
        stays_from: "Container[int] | None" = None,
    ) -> None:
        """`stays_from` has the seqs at which the register books a meter to a place anew."""
        self._stays_from = stays_from or ()
        self._log = log
        self._writer = writer
        self._key_of = key_of
        self._is_polled = is_polled
        self._days, self._months = Periods(zone, False), Periods(zone, True)
        self._path = writer.root + archive.LATEST
        self._latest_s = 0  # no reading can be later
        self._newest_s = 0  # of those that were met

    def steps(self, end_seq: int, now_s: int | None, groups: int) -> "Iterator[None]":
        """Works up to `end_seq` in short steps, and may be given up after any.

        To bound the heap, it takes the addresses in so many `groups`.
        """
        writer, log = self._writer, self._log
        self._latest_s = now_s + NEAR_S if now_s else 1 << 33
        cursor = first_unarchived(writer.state, log.id, writer.time_steps)
        while cursor < end_seq and log.segments():
            least_seq = cursor + groups * _READINGS_PER_STRETCH
            until = min([end_seq] + [first for first in log.segments() if first >= least_seq])
            yield from self._go_through(cursor, until, groups)
            cursor = until
        writer.trim_days(self._newest_s)

    def _go_through(self, from_seq: int, until_seq: int, groups: int) -> "Iterator[None]":
        """One stretch of the log. Only at its end does the work count as done."""
        writer = self._writer
        files.make_folder(writer.root + archive.MONTHS)
        open(self._path + ".new", "wb").close()
        yield None
        carried = writer.new_writer(archive.lone_segment(self._path + ".new"), 0)
        # Addresses that were given up come first, so that a meter's entries stay in order.
        for is_polled in (False, True):
            count = groups if is_polled else 1
            for group in range(count):
                wants, latest = self._filter(group, count, is_polled), {}  # type: Any, dict
                yield from self._load_latest(wants, latest)
                yield from self._follow(wants, from_seq, until_seq, latest)
                yield from self._put_away(latest, carried if is_polled else None)
        yield from writer.close()
        carried.flush(writer.make_room)
        yield None
        os.rename(self._path + ".new", self._path)
        steps = len(writer.time_steps)
        writer.save_state({"log": self._log.id, "cursor": until_seq, "time_steps": steps})
        yield None

    def _filter(self, group: int, groups: int, is_polled: bool) -> "Callable[[bytes], bool]":
        def wants(readout: bytes) -> bool:
            is_in_group = groups == 1 or crc32(readout[: 1 + readout[0]]) % groups == group
            return is_in_group and bool(self._is_polled(address_of(readout))) == is_polled

        return wants

    def _load_latest(self, wants: "Callable[[bytes], bool]", latest: dict) -> "Iterator[None]":
        segment = archive.lone_segment(self._path)
        segment.codec.wants = wants
        for entry in archive.entries(segment, self._writer.time_steps):
            if entry and (entry.time_s or 0) <= self._latest_s:
                latest[entry.address()] = _Latest(entry, entry.notes)
            yield None
        if segment.damage:
            files.note_damage(self._path)

    def _follow(
        self, wants: "Callable[[bytes], bool]", from_seq: int, until_seq: int, latest: dict
    ) -> "Iterator[None]":
        firsts = self._log.segments()
        start = max([0] + [first for first in firsts if first <= from_seq])
        for first in [first for first in firsts if start <= first < until_seq]:
            segment = Segment(self._log.folder, first)
            segment.codec.wants = wants
            for batch in segment.read_ahead(archive.READ_BYTES):
                for reading in segment.decode(batch):
                    if from_seq <= reading.seq < until_seq:
                        yield from self._take(reading, latest)
                    yield None
                yield None

    def _take(self, reading: "Reading", latest: "dict[str, _Latest]") -> "Iterator[None]":
        address, time_s = reading.address(), reading.time_s or 0
        before = latest.get(address)
        is_newer = not before or (time_s, reading.seq) > (before.time_s(), before.reading.seq)
        if is_newer and 0 < time_s <= self._latest_s:
            now = latest[address] = _Latest(reading, 0)
            self._newest_s = time_s
            for_days, for_months = self._choose(before, now) if before else ((now,), (now,))
            for each in for_months:
                yield from self._keep(archive.MONTHS, each)
            for each in for_days:
                yield from self._keep(archive.DAYS, each)

    def _keep(self, name: str, latest: _Latest) -> "Iterator[None]":
        if not latest.notes & _BIT_OF_ARCHIVE[name]:
            latest.notes |= _BIT_OF_ARCHIVE[name]
            yield from self._writer.open(name)
            self._writer.add(name, latest.reading)
            yield None

    def _choose(self, before: _Latest, now: _Latest) -> "tuple[Any, Any]":
        for_days = for_months = ()  # type: Any
        now.day_end_s = before.day_end_s or self._days.end_s(self._days.of(before.time_s()))
        if now.time_s() >= now.day_end_s:
            now.day_end_s = 0
            for_days = _around_end(self._days, before, now)
            for_months = _around_end(self._months, before, now)
        now.notes = 0 if for_months else before.notes & _BREAK_BITS
        if now.notes < _MOST_BREAKS and self._is_break(before, now):
            now.notes += 1
            for_days = for_months = (before, now)
        return for_days, for_months

    def _is_break(self, before: _Latest, now: _Latest) -> bool:
        earlier, later = before.reading, now.reading
        if later.seq in self._stays_from:
            return True
        spans = before.spans or find_spans(earlier.readout)
        if has_only_advanced(earlier.readout, later.readout, spans):
            now.spans = spans
            return False
        try:
            return is_break(earlier.readout, later.readout, self._key_of(later))
        except MissingLayoutError:
            return True  # Archiving both sides is always safe, and needs no wait for the layout.

    def _put_away(self, latest: dict, carried: "SegmentWriter | None") -> "Iterator[None]":
        for address in sorted(latest, key=lambda address: latest[address].reading.seq):
            last = latest.pop(address)
            if carried:
                carried.add(last.reading, last.notes)
                if carried.has_batch():
                    carried.flush(self._writer.make_room)
                yield None
            else:
                yield from self._keep(archive.MONTHS, last)
                yield from self._keep(archive.DAYS, last)


def _around_end(periods: Periods, before: _Latest, now: _Latest) -> "tuple[_Latest, ...]":
    """Where neither is near, the later one may hold the meter's own value for that end."""
    period = periods.of(before.time_s())
    end_s = periods.end_s(period)
    if now.time_s() < end_s:
        return ()
    early_s, late_s = end_s - before.time_s(), now.time_s() - end_s
    if min(early_s, late_s) > NEAR_S or now.time_s() >= periods.end_s(period + 1):
        return before, now
    return (before,) if early_s <= late_s else (now,)
