"""Writes the archives, and settles what is given up when the flash is full."""

import os
import struct

from umbus_logger.store import archive
from umbus_logger.store.checksums import frame_batch
from umbus_logger.store.corrections import read_time_steps
from umbus_logger.store.encoder import encode
from umbus_logger.store.log import ARCHIVES_STATE
from umbus_logger.store.reader import Segment
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from umbus_logger.store.log import Log
    from umbus_logger.store.readout import Reading

_BLOCK_BYTES = 4096
_BATCH_BYTES = 1024
_FRAMING_BYTES = 80  # of a record and its batch, and littlefs's pointers
_MOST_SEGMENT_BLOCKS = 4
_METERS_PER_MONTH_BLOCK = 16  # damage costs the rest of a segment, so the months' are short
_MOST_KEPT_BYTES = 6144  # of RAM, to compress with
_LEAST_LOG_SEGMENTS = 3
_DAYS_PERCENT = 45  # of the flash, at most
_DAYS_KEPT_S = 401 * 86400


class SegmentWriter:
    """Gathers entries for a segment, which must have been read to its end."""

    def __init__(self, segment: Segment, log_id: str, time_steps: int, keep_bytes: int) -> None:
        self.segment = segment
        self._log_id = log_id
        self._time_steps = time_steps
        self._keep_bytes = keep_bytes
        self._records: list[bytes] = []
        self._bytes = 0

    def add(self, entry: "Reading", notes: int = 0) -> None:
        content = entry.readout + struct.pack(archive.TAIL, entry.seq, self._time_steps, notes)
        record = encode(self.segment.codec, content, entry.time_s or 0, False, self._keep_bytes)
        self._records.append(record)
        self._bytes += len(record)

    def has_batch(self) -> bool:
        return self._bytes >= _BATCH_BYTES

    def fits(self, entry: "Reading", segment_bytes: int) -> bool:
        used_bytes = self.segment.offset + self._bytes
        has_room = used_bytes + len(entry.readout) + _FRAMING_BYTES <= segment_bytes
        return not self.segment.damage and (has_room or not used_bytes)

    def flush(self, make_room: "Callable[[], None]") -> None:
        if self._records:
            make_room()
            pieces = frame_batch(
                self.segment.first_seq, self.segment.offset, self._log_id, self._records
            )
            files.make_folder(self.segment.path.rpartition("/")[0])
            with open(self.segment.path, "ab") as file:
                for piece in pieces:
                    file.write(piece)
            self.segment.offset += sum(map(len, pieces))
            self._records, self._bytes = [], 0


def kept_bytes(log: "Log") -> int:
    """Says how much RAM each archive may keep read-outs in, to compress the next ones with."""
    return min(log.keep_limit_bytes // 2, _MOST_KEPT_BYTES)


class ArchiveWriter:
    def __init__(self, log: "Log", meter_count: int) -> None:
        """Its methods write to flash, so they need the bus's lock."""
        self.root = log.folder.rpartition("/")[0] + "/"
        self.state = files.load_or_empty(self.root + ARCHIVES_STATE)
        self.time_steps = read_time_steps(log.folder)
        self._log = log
        self._month_blocks = min(1 + meter_count // _METERS_PER_MONTH_BLOCK, _MOST_SEGMENT_BLOCKS)
        self._writers: dict[str, SegmentWriter] = {}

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

    def new_writer(self, segment: Segment, keep_bytes: int) -> SegmentWriter:
        return SegmentWriter(segment, self._log.id, len(self.time_steps), keep_bytes)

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

    def _begin(self, name: str, segment: Segment) -> SegmentWriter:
        writer = self._writers[name] = self.new_writer(segment, kept_bytes(self._log))
        return writer
