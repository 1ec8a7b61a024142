"""Writes the flash log, and keeps the upload cursor. The format is in docs/flash-log.md."""

import os
import struct

from umbus_logger.store.codec import Codec, pack_readout
from umbus_logger.store.reader import (
    ANCHOR_LAYOUT,
    HEADER_BYTES,
    Reading,
    Segment,
    follow,
    frame_batch,
    list_segments,
    read_time_steps,
    seal,
    segment_path,
)
from umbus_logger.system import files
from umbus_logger.system.release import SECOND_PACK_PATH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    # A read-out in the codec's RAM; or on flash, by its batch's offset and its own in the batch.
    Bookmark = memoryview | int

ARCHIVES_STATE = "months/state.json"  # beside the log's folder
_BLOCK_BYTES = 4096
_BATCH_BYTES = 1024
_RECORD_AT_BITS = 12  # a record starts within the first 4 KiB of its batch
_LENGTH_BYTES = 2  # at a batch's start
_MIN_SEGMENT_BLOCKS = 4
_MAX_SEGMENT_BLOCKS = 24
# Each segment opens with every meter's whole telegram. This keeps those to a sixteenth of it.
_SEGMENT_TO_WHOLE_RATIO = 16
# littlefs copies on write, and the configuration must stay replaceable when the log is full.
_RESERVE_BLOCKS = 10
_MIN_KEPT_BYTES = 2048
_MAX_KEPT_BYTES = 65536
_NO_SPACE = 28  # ENOSPC, which MicroPython's errno lacks
DAMAGE_REPORTS = 5


class FlashLog:
    """Readings below `end_seq` are on flash; those from `cursor` on are not yet uploaded."""

    keep_limit_bytes = 0  # of RAM, for the read-outs that the next ones are compared with
    last_time_s: int | None = None  # of the latest dated reading that was found at the start

    def __init__(self, folder: str, on_recent: "Callable[[Reading], None]") -> None:
        """Opens or creates the log. Only the newest segment is read; `on_recent` gets to see it.

        Its readings, and those that `append` returns, have a `bookmark` for `look_up`.
        """
        from umbus_logger.store.log_recovery import load_state

        self.folder = folder
        files.make_folder(folder)
        state = load_state(folder)
        self.oldest_seq, newest_seq = state["ends"]
        self.cursor: int = state.get("cursor", 0) if state.get("log") else 0
        self._saved = self.cursor if "crc" in state else -1  # -1 has both state files written
        self.saved_end_seq = max(state.get("end", 1), self.cursor)
        self.dropped: int = state.get("dropped", 0)
        self.damaged: list[int] = state.get("damaged", [])  # the first seqs of damaged segments
        self.gaps: list = state.get("gaps", [])  # the first and the end seq of the last losses
        self.losses: list[str] = []  # in words, until someone has reported them
        self.untimed_from_seq = 0  # the first reading of this power-up that waits for its time
        self._batch: list[bytes] = []  # its records, which are not joined: one may have 16 KiB
        self._batch_bytes = _LENGTH_BYTES
        self._retired = False  # whether the next batch has to begin a new segment
        self._firsts: list[int] | None = None  # listing a long log's folder takes seconds
        self._free_bytes: int | None = None  # and counting its blocks, a tenth of one
        self._segment = Segment(folder, newest_seq or 1)
        for batch in self._segment.batches():
            batch_at = self._segment.offset - len(batch)
            for reading in self._segment.decode(batch):
                on_recent(self._mark(reading, batch_at, self._segment.record_at))
                self.last_time_s = reading.time_s or self.last_time_s
        self.id: str = self._segment.log or state.get("log") or os.urandom(4).hex()
        self.end_seq = self._next_seq = self._segment.next_seq
        if self.end_seq < self.saved_end_seq or self._segment.damage:
            self._skip_loss(self._segment, state["oldest_seq"])
        self._count_dropped()

    def share_heap(self, spare_bytes: int) -> None:
        """Sets how many meters are compressed. Reading the log back takes as much RAM again."""
        self.keep_limit_bytes = min((spare_bytes + self.kept_bytes()) // 2, _MAX_KEPT_BYTES)

    def compress_less(self) -> bool:
        """From the next segment on, for want of heap. Returns whether that will help."""
        was_more = self.keep_limit_bytes > _MIN_KEPT_BYTES
        self.keep_limit_bytes //= 2
        return was_more

    def kept_bytes(self) -> int:
        return self._segment.codec.kept_bytes

    def check_end(self) -> None:
        """Before `append`. littlefs reads its metadata at each access, and may go back any time."""
        if not self._batch and files.size_bytes(self._segment.path) < self._segment.offset:
            segment = Segment(self.folder, self._segment.first_seq, "-")  # of no meter
            list(segment.readings())
            self._skip_loss(segment, self.oldest_seq)

    def append(
        self, address: str, frames: list[bytes], time_s: int, untimed: bool, ending: bytes = b""
    ) -> Reading:
        """Adds a read-out to the batch. `time_s` is Unix time, or the uptime if `untimed`."""
        if self._retired or self._batch_bytes >= _BATCH_BYTES:
            self.commit()
        if not self._batch and (self._retired or self._segment_is_full()):
            self._segment = Segment(self.folder, self._next_seq)
        readout = pack_readout(address, frames, ending)
        reading = Reading(self.id, self._next_seq, None if untimed else time_s, readout)
        keep_bytes = max(self.keep_limit_bytes, _MIN_KEPT_BYTES)
        # If the heap runs out halfway, the codec is ahead of the file, and nothing may follow.
        self._retired = True
        record = self._segment.codec.encode(readout, time_s, untimed, keep_bytes)
        self._mark(reading, self._segment.offset or HEADER_BYTES, self._batch_bytes)
        self._batch.append(record)
        self._batch_bytes += len(record)
        self._next_seq += 1
        self._retired = False
        if untimed and not self.untimed_from_seq:
            self.untimed_from_seq = reading.seq
        return reading

    def commit(self) -> None:
        """Puts the batch on flash. If that fails, the batch is kept for the next try."""
        if self._batch:
            # Taken first, so that a commit interrupted by Ctrl-C is never written twice.
            batch, self._batch = self._batch, []
            try:
                self._write(batch)
            except Exception:
                self._batch = batch
                raise
            self.end_seq, self._batch_bytes = self._next_seq, _LENGTH_BYTES

    def save(self) -> None:
        """Before the logger stops."""
        self.commit()
        self.save_cursor()

    def look_up(self, seq: int, bookmark: "Bookmark | None") -> bytes:
        """A meter's latest read-out; nothing if it has left the flash."""
        if not isinstance(bookmark, int):
            return bytes(bookmark or b"")
        if seq >= self.end_seq:
            return Codec().decode(self._batch[seq - self.end_seq], 0)[0]
        if not (firsts := [first for first in self.segments() if first <= seq]):
            return b""
        return Segment(self.folder, firsts[-1]).read_whole(*divmod(bookmark, 1 << _RECORD_AT_BITS))

    def follow(self, from_seq: int, most_kept_bytes: int = 0) -> "Iterator[Reading | None]":
        report = self.report_damage
        return follow(self.folder, from_seq, report, lambda _: self.segments(), most_kept_bytes)

    def segments(self) -> list[int]:
        """Each one's first seq, oldest first."""
        if self._firsts is None:
            self._firsts = list_segments(self.folder)
        return self._firsts

    def date_untimed(self, clock_offset_s: int) -> None:
        """Gives this power-up's untimed readings their time: uptime plus `clock_offset_s`."""
        if not self.untimed_from_seq:
            return
        # An anchor may name only seqs that are on flash: others could be used again after a cut.
        self.commit()
        anchor = struct.pack(ANCHOR_LAYOUT, self.untimed_from_seq, self.end_seq, clock_offset_s)
        for first in reversed(self.segments()):
            self.append_to(segment_path(self.folder, first, "utc"), (seal(anchor, first),))
            if first <= self.untimed_from_seq:
                break
        self.untimed_from_seq = 0

    def save_cursor(self) -> None:
        """And the log's end. Whoever hands readings out calls this, lest a loss go unseen."""
        if self.cursor != self._saved or self.end_seq != self.saved_end_seq:
            self._save_state(False)

    def rewind(self, seq: int) -> None:
        """Has every reading from `seq` on uploaded again, as far as it is still on flash."""
        self.cursor = min(self.cursor, max(seq, self.oldest_seq))

    def report_damage(self, segment: Segment) -> None:
        if segment.first_seq == self._segment.first_seq:
            self._retired = True
        if segment.first_seq not in self.damaged:
            self.note_damaged(segment)
            self.report_loss(f"readings are lost in {segment.path}: {segment.damage}")

    def next_seq(self) -> int:
        """That the next reading will get."""
        return self._next_seq

    def time_steps(self) -> list[tuple[int, int, int]]:
        return read_time_steps(self.folder)

    def correct(self, reading: Reading) -> Reading:
        return self._segment.correct(reading)

    def newest_first_seq(self) -> int:
        """Of the segment that is being written."""
        return self._segment.first_seq

    def count(self, from_seq: int, end_seq: int) -> int:
        """Of the readings in this range, without the numbers that a loss has skipped."""
        skipped = [min(end, end_seq) - max(first, from_seq) for first, end in self.gaps]
        return end_seq - from_seq - sum(each for each in skipped if each > 0)

    def health(self) -> dict:
        """The log's part of the status."""
        return {
            "log": self.id,
            "next_seq": self.end_seq,
            "backlog": self.count(self.cursor, self.end_seq),
            "dropped": self.dropped,
            "damaged_segments": self.damaged[-DAMAGE_REPORTS:],
            "gaps": self.gaps,
            "free_flash_bytes": self.free_bytes(),
        }

    def free_bytes(self) -> int:
        if self._free_bytes is None:
            volume = os.statvfs(self.folder)
            self._free_bytes = volume[0] * volume[3]
        return self._free_bytes

    def _mark(self, reading: Reading, batch_at: int, record_at: int) -> Reading:
        reading.bookmark = self._segment.codec.last_kept or batch_at << _RECORD_AT_BITS | record_at
        return reading

    def _skip_loss(self, segment: Segment, oldest_seq: int) -> None:
        """Goes on in a new segment, beyond any seq that the lost readings could have had."""
        from umbus_logger.store.log_recovery import record_loss

        self.end_seq = self._next_seq = record_loss(self, segment, oldest_seq)
        self._segment, self._retired = Segment(self.folder, self.end_seq), False
        self.append_to(self._segment.path, ())  # The next start then finds no loss.
        self._firsts = self._free_bytes = None
        self._save_state()

    def note_damaged(self, segment: Segment) -> None:
        older = [first for first in self.damaged[:-DAMAGE_REPORTS] if first >= self.oldest_seq]
        self.damaged = older + self.damaged[-DAMAGE_REPORTS:] + [segment.first_seq]
        self._saved = -1

    def report_loss(self, text: str) -> None:
        print("flash log:", text)
        self.losses.append(text)

    def _save_state(self, is_in_both: bool = True) -> None:
        """Writes the state in two folders, so that damage to one cannot take both back in time."""
        ends = (self.oldest_seq, self._segment.first_seq)
        state = {
            "log": self.id,
            "cursor": self.cursor,
            "end": self.end_seq,
            "dropped": self.dropped,
            "damaged": self.damaged,
            "gaps": self.gaps,
            "ends": ends,
        }
        # The files are rewritten in place, which littlefs makes atomic and which wears it least.
        if is_in_both or self._saved < 0:
            files.overwrite(self.folder + "/state.json", state)
        # On an ESP32, a file of over 128 bytes would take a block and an erase each time.
        seqs = (self.cursor, self.end_seq) + ends
        files.overwrite(self.folder + ".json", {"log": self.id, "seqs": seqs})
        self._saved, self.saved_end_seq = self.cursor, self.end_seq

    def _write(self, batch: list[bytes]) -> None:
        segment = self._segment
        pieces = frame_batch(segment, self.id, batch)
        header, size = pieces[0], sum(map(len, pieces))
        is_new_block = segment.offset % _BLOCK_BYTES + size >= _BLOCK_BYTES
        if header or is_new_block:
            while self.is_short_of_room():
                if not self.drop_oldest():
                    self._retired = not header  # it is the only one, and can go once it has an heir
                    break
        if header:
            self._save_state()  # first, so that no segment is ever newer than the one it names
            if self._firsts is not None and segment.first_seq not in self._firsts:
                self._firsts = self._firsts + [segment.first_seq]
        elif is_new_block or self._saved < 0:
            self._save_state(False)
        self.append_to(segment.path, pieces)
        segment.offset += size

    def spare_blocks(self) -> int:
        self._free_bytes = None
        _, _, blocks, free_blocks = os.statvfs(self.folder)[:4]
        return free_blocks - min(_RESERVE_BLOCKS, blocks // 3)

    def is_short_of_room(self) -> bool:
        """Once a release that is arriving has given way: it must cost no reading that counts."""
        if (is_short := self.spare_blocks() < 0) and files.size_bytes(SECOND_PACK_PATH):
            from umbus_logger.store.update_room import settle

            return settle(self)
        return is_short

    def _segment_is_full(self) -> bool:
        blocks = -(-self.kept_bytes() * _SEGMENT_TO_WHOLE_RATIO // _BLOCK_BYTES)
        blocks = min(max(blocks, _MIN_SEGMENT_BLOCKS), _MAX_SEGMENT_BLOCKS)
        # Ends short of a block's end, since a few bytes more would take a whole block.
        return self._segment.offset > blocks * _BLOCK_BYTES - (_BATCH_BYTES if blocks > 8 else 400)

    def append_to(self, path: str, pieces: "Iterable[bytes]") -> None:
        while True:
            try:
                with open(path, "ab") as file:
                    for piece in pieces:
                        file.write(piece)
                return
            except OSError as error:
                if error.errno != _NO_SPACE or not self.drop_oldest():
                    raise

    def drop_oldest(self) -> bool:
        if len(firsts := self.segments()) < 2:
            return False
        self._firsts = self._free_bytes = None
        # The readings before their times, and with those any that a power cut has left behind.
        os.remove(segment_path(self.folder, firsts[0]))
        for name in os.listdir(self.folder):
            if name.endswith(".utc") and name < f"{firsts[1]:08x}":
                os.remove(f"{self.folder}/{name}")
        self._firsts, self.oldest_seq = firsts[1:], firsts[1]
        self._count_dropped()
        self._save_state()
        return True

    def _count_dropped(self) -> None:
        """Follows from the files alone, so a power cut can neither lose nor double the count."""
        if 0 < self.cursor < self.oldest_seq:
            count = self.count(self.cursor, self.oldest_seq)
            self.dropped += count
            print(f"flash log: full; {count} unsent readings dropped")
            self._saved = -1
        self.cursor = max(self.cursor, self.oldest_seq)
