"""Writes the archives, and settles what is given up when the flash is full."""

import os

from umbus_logger.store import archive
from umbus_logger.store.flash_log import ARCHIVES_STATE
from umbus_logger.store.reader import Segment
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.store.reader import Reading

_BLOCK_BYTES = 4096
_MOST_SEGMENT_BLOCKS = 4
_METERS_PER_MONTH_BLOCK = 16  # damage costs the rest of a segment, so the months' are short
_MOST_KEPT_BYTES = 6144  # of RAM, to compress with
_LEAST_LOG_SEGMENTS = 3
_DAYS_PERCENT = 45  # of the flash, at most
_DAYS_KEPT_S = 401 * 86400


def kept_bytes(log: "FlashLog") -> int:
    """Says how much RAM each archive may keep read-outs in, to compress the next ones with."""
    return min(log.keep_limit_bytes // 2, _MOST_KEPT_BYTES)


class ArchiveWriter:
    def __init__(self, log: "FlashLog", meter_count: int) -> None:
        """Its methods write to flash, so they need the bus's lock."""
        self.root = log.folder.rpartition("/")[0] + "/"
        self.state = files.load_or_empty(self.root + ARCHIVES_STATE)
        self.time_steps = log.time_steps()
        self._log = log
        self._month_blocks = min(1 + meter_count // _METERS_PER_MONTH_BLOCK, _MOST_SEGMENT_BLOCKS)
        self._writers: dict[str, archive.Writer] = {}

    def open(self, name: str) -> "Iterator[None]":
        """To be gone through before `add`. It reads the newest segment, a step at a time."""
        if name not in self._writers:
            folder = self.root + name
            segment = (archive.segments_in(folder) or [Segment(folder, 1)])[-1]
            for _ in segment.readings():
                yield None
            if segment.damage:
                files.note_damage(segment.path)
            self._begin(name, segment)

    def add(self, name: str, entry: "Reading") -> None:
        blocks = self._month_blocks if name == archive.MONTHS else _MOST_SEGMENT_BLOCKS
        writer = self._writers[name]
        if not writer.fits(entry, blocks * _BLOCK_BYTES):
            writer.flush(self.make_room)
            writer = self._begin(name, Segment(self.root + name, writer.segment.first_seq + 1))
        writer.add(entry)
        if writer.has_batch():
            writer.flush(self.make_room)

    def close(self) -> "Iterator[None]":
        while self._writers:
            self._writers.popitem()[1].flush(self.make_room)
            yield None

    def new_writer(self, segment: Segment, keep_bytes: int) -> archive.Writer:
        return archive.Writer(segment, self._log.id, len(self.time_steps), keep_bytes)

    def save_state(self, changes: dict) -> None:
        self.state.update(changes)
        self.state.pop("crc", None)
        files.make_folder(self.root + archive.MONTHS)
        files.overwrite(self.root + ARCHIVES_STATE, self.state)

    def make_room(self) -> None:
        """The log gives way first, down to a few segments; then day ends, and month ends last."""
        log = self._log
        while log.is_short_of_room():
            if len(log.segments()) > _LEAST_LOG_SEGMENTS:
                log.drop_oldest()
            elif len(days := archive.segments_in(self.root + archive.DAYS)) > 1:
                os.remove(days[0].path)
            elif len(months := archive.segments_in(self.root + archive.MONTHS)) > 1:
                count = sum(1 for _ in months[0].readings())
                # Counted first: a power cut may then double the count, but cannot hide the loss.
                self.save_state({"dropped": self.state.get("dropped", 0) + count})
                os.remove(months[0].path)
            elif not log.drop_oldest():
                return

    def is_full(self) -> bool:
        """Whether anything more would cost month ends."""
        has_spare = len(archive.segments_in(self.root + archive.DAYS)) > 1
        has_spare = has_spare or len(self._log.segments()) > _LEAST_LOG_SEGMENTS
        return self._log.is_short_of_room() and not has_spare

    def trim_days(self, newest_s: int) -> None:
        """A segment goes when the next is old enough, or they take more than their share."""
        days = archive.segments_in(self.root + archive.DAYS)
        most_segments = os.statvfs(self.root)[2] * _DAYS_PERCENT // 100 // _MOST_SEGMENT_BLOCKS
        while len(days) > 1:
            start_s = newest_s
            for entry in archive.entries(days[1], self.time_steps):
                start_s = entry and entry.time_s or start_s
                break
            if len(days) <= max(most_segments, 2) and newest_s - start_s < _DAYS_KEPT_S:
                return
            os.remove(days.pop(0).path)

    def _begin(self, name: str, segment: Segment) -> archive.Writer:
        writer = self._writers[name] = self.new_writer(segment, kept_bytes(self._log))
        return writer
