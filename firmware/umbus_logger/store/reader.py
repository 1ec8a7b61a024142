"""Reads the flash log, on the board and on a PC. The format is in docs/flash-log.md."""

import errno
import struct

from umbus_logger.store.checksums import (
    ANCHOR_LAYOUT,
    FORMAT_VERSION,
    HEADER_BYTES,
    is_sealed,
    is_sound_in_file,
)
from umbus_logger.store.corrections import Corrections
from umbus_logger.store.decoder import Decoder
from umbus_logger.store.log import list_segments, segment_path
from umbus_logger.store.readout import Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import BinaryIO

    from umbus_logger.store.log import Log

_CRC_BYTES = 4
_TRUSTED_BATCH_BYTES = 2048
_READ_AHEAD_BYTES = 1536


class _NotKeptError(Exception):
    """A reading is needed of a meter that the decoder has had no room to keep."""

    pass


class Segment:
    """Reads one file of the log, and remembers how far it has come."""

    def __init__(self, folder: str, first_seq: int, only_address: str = "") -> None:
        self.folder = folder
        self.first_seq = self.next_seq = first_seq
        self.path = segment_path(folder, first_seq)
        self.offset = 0
        self.log = ""
        self.damage = ""
        self._corrections = Corrections(folder)  # A folder of archives has none.
        self.codec = Decoder(only_address)
        self.record_at = 0  # of the latest reading, in its batch
        # If this is set, passing over a record from this seq on raises _NotKeptError.
        self.needed_from_seq = 0

    def readings(self) -> "Iterator[Reading]":
        """Yields the readings from here to the end of the file, or up to damage.

        A further call gives those that have been appended since.
        """
        for batch in self.read_ahead():
            yield from self.decode(batch)

    def read_ahead(self, enough_bytes: int = _READ_AHEAD_BYTES) -> "Iterator[bytes]":
        """Yields the remaining batches, of which it reads about `enough_bytes` at a time.

        The file is not kept open meanwhile, since the writer may append to it or remove it.
        """
        while batches := list(self.batches(enough_bytes)):
            yield from batches

    def batches(self, enough_bytes: int = 1 << 29) -> "Iterator[bytes]":
        """Yields checked batches, up to about `enough_bytes`. A fault ends it and sets `damage`."""
        try:
            with open(self.path, "rb") as file:
                if self.damage or not (self.offset or self._accept(file.read(HEADER_BYTES))):
                    return
                enough_at = file.seek(self.offset) + enough_bytes
                while self.offset < enough_at and (length_field := file.read(2)):
                    batch = self._read_rest(file, length_field)
                    if not is_sealed(batch, self.first_seq + self.offset):
                        self.damage = f"wrong checksum at byte {self.offset}"
                        return
                    self.offset += len(batch)
                    yield batch
        except OSError as error:
            if error.errno != errno.ENOENT:
                self.damage = f"the file cannot be read (error {error.errno})"

    def decode(self, batch: bytes) -> "Iterator[Reading]":
        """Yields a batch's readings with their corrected times. Batches must come in order."""
        clock_offset_s: int | None = None
        looked_up = False
        decode, at, end = self.codec.decode, 2, len(batch) - _CRC_BYTES
        while at < end:
            self.record_at = at
            readout, stamp_s, untimed, at = decode(batch, at)
            self.next_seq += 1
            if not readout:
                most = self.needed_from_seq - self.next_seq if self.needed_from_seq else end
                if most < 0:
                    raise _NotKeptError
                count, at = self.codec.pass_over(batch, at, end, most)
                self.next_seq += count
                continue
            time_s: int | None = stamp_s
            if untimed:
                if not looked_up:  # A batch never spans two power-ups.
                    clock_offset_s, looked_up = self._find_clock_offset_s(self.next_seq - 1), True
                time_s = None if clock_offset_s is None else stamp_s + clock_offset_s
            yield self._corrections.apply(Reading(self.log, self.next_seq - 1, time_s, readout))

    def _read_rest(self, file: "BinaryIO", length_field: bytes) -> bytes:
        length = int.from_bytes(length_field, "little")
        # A damaged length must not exhaust the heap: check a long batch before holding it.
        seed = self.first_seq + self.offset
        if length > _TRUSTED_BATCH_BYTES and not is_sound_in_file(file, length_field, seed):
            return length_field
        file.seek(self.offset)
        return file.read(len(length_field) + length + _CRC_BYTES)

    def _accept(self, header: bytes) -> bool:
        """Checks the file's header, and returns whether batches can follow."""
        if not header:
            return False  # The power has failed while the file was made.
        if not is_sealed(header, self.first_seq):
            self.damage = "wrong checksum in the header"
        elif header[0] != FORMAT_VERSION:
            self.damage = f"format {header[0]} needs a newer umbus"
        else:
            self.log = header[1:5].hex()
            self.offset = HEADER_BYTES
        return not self.damage

    def _find_clock_offset_s(self, seq: int) -> int | None:
        """Returns what turns an untimed reading's uptime into UTC, if an anchor says so."""
        try:
            with open(segment_path(self.folder, self.first_seq, "utc"), "rb") as file:
                while anchor := file.read(struct.calcsize(ANCHOR_LAYOUT) + _CRC_BYTES):
                    if is_sealed(anchor, self.first_seq):
                        first_seq, end_seq, offset_s = struct.unpack_from(ANCHOR_LAYOUT, anchor)
                        if first_seq <= seq < end_seq:
                            return offset_s
        except OSError:
            pass  # The clock was never set while this segment's readings could still be dated.
        return None


def follow(
    folder: str,
    from_seq: int,
    on_damage: "Callable[[Segment], None]",
    list_firsts: "Callable[[str], list[int]]" = list_segments,
    most_kept_bytes: int = 0,
) -> "Iterator[Reading | None]":
    """Yields every reading from the start of the segment that holds `from_seq`, without end.

    At the end of the log it yields None, and goes on with what is logged later.

    If `most_kept_bytes` is too little for all meters, the segment is read several times. Readings
    then come more than once, and some before `from_seq` are left out. So the caller has to skip
    each seq that it has had.
    """
    while not (firsts := list_firsts(folder)):
        yield None
    segment = Segment(folder, max([firsts[0]] + [first for first in firsts if first <= from_seq]))
    slot = 0
    while True:
        was_sound = not segment.damage
        if not segment.offset:
            segment.codec, segment.needed_from_seq = (
                Decoder("", slot, most_kept_bytes),
                from_seq or 1,
            )
        try:
            yield from segment.readings()
        except _NotKeptError:
            # The segment is read again for the next meters, which is slow but takes no more heap.
            from_seq, slot = segment.next_seq - 1, segment.codec.slot
            segment = Segment(folder, segment.first_seq)
            continue
        if segment.damage and was_sound:
            on_damage(segment)
        firsts = [first for first in list_firsts(folder) if first > segment.first_seq]
        if firsts:
            segment, slot = Segment(folder, firsts[0]), 0
        else:
            yield None


def follow_log(log: "Log", from_seq: int, most_kept_bytes: int = 0) -> "Iterator[Reading | None]":
    """Follows a log that is being written, and tells it of any damage. See `follow`."""
    return follow(
        log.folder, from_seq, log.report_damage, lambda _: log.segments(), most_kept_bytes
    )
