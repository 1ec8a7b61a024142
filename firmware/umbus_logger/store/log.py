"""Holds the flash log's state in RAM, and its upload cursor. See docs/flash-log.md.

log_recovery.py opens a log, log_writer.py appends to it, and reader.py reads it.
"""

import os

from umbus_logger.store.slots import Slots
from umbus_logger.system import files
from umbus_logger.system.release import SECOND_PACK_PATH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.store.reader import Segment

    # A read-out in a slot; or on flash, by its batch's offset and its own in the batch.
    Bookmark = memoryview | int

ARCHIVES_STATE = "months/state.json"  # beside the log's folder
_RECORD_AT_BITS = 12  # A record starts within the first 4 KiB of its batch.
# littlefs copies on write, and the configuration must stay replaceable when the log is full.
_RESERVE_BLOCKS = 10
_MAX_KEPT_BYTES = 65536
_DAMAGE_REPORTS = 5


def segment_path(folder: str, first_seq: int, ending: str = "seg") -> str:
    return f"{folder}/{first_seq:08x}.{ending}"


def list_segments(folder: str) -> list[int]:
    """Lists each segment's first seq, oldest first."""
    firsts = []
    for name in os.listdir(folder):
        if len(name) == 12 and not name[:8].strip("0123456789abcdef") and name.endswith(".seg"):
            firsts.append(int(name[:8], 16))
    return sorted(firsts)


class Log:
    """Readings below `end_seq` are on flash, and those from `cursor` on are not yet uploaded."""

    id = ""
    cursor = oldest_seq = end_seq = saved_end_seq = 0
    saved_cursor = -1  # -1 has both state files written at the next save
    dropped = 0  # counts the unsent readings that have had to make room
    untimed_from_seq = 0  # the first reading of this power-up that waits for its time
    last_time_s: int | None = None  # of the latest dated reading that was found at the start
    keep_limit_bytes = 0  # of RAM, for the slots
    # The segment that is being written: its first seq, its length, and whether it has to end.
    first_seq = offset = 0
    is_retired = False
    # The segments' first seqs are kept, since listing a long log's folder takes seconds.
    firsts: list[int] | None = None
    # The free bytes are kept too, since counting the blocks takes a tenth of a second.
    free_bytes_known: int | None = None

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.slots = Slots()
        self.batch: list[bytes] = []  # the records that wait for the next write
        self.damaged: list[int] = []  # the first seqs of damaged segments
        self.gaps: list = []  # the first and the end seq of the last losses
        self.losses: list[str] = []  # in words, until an alarm has reported them

    def next_seq(self) -> int:
        """Returns the seq that the next reading will get."""
        return self.end_seq + len(self.batch)

    def newest_first_seq(self) -> int:
        return self.first_seq

    def segments(self) -> list[int]:
        """Lists each segment's first seq, oldest first."""
        if self.firsts is None:
            self.firsts = list_segments(self.folder)
        return self.firsts

    def count(self, from_seq: int, end_seq: int) -> int:
        """Counts the readings in this range, without the numbers that a loss has skipped."""
        count = end_seq - from_seq
        for first, end in self.gaps:
            count -= max(0, min(end, end_seq) - max(first, from_seq))
        return count

    def share_heap(self, spare_bytes: int) -> None:
        """Sets how many meters are compressed. Reading the log back takes as much RAM again."""
        self.keep_limit_bytes = min((spare_bytes + self.slots.kept_bytes) // 2, _MAX_KEPT_BYTES)

    def bookmark(self, slots: Slots, batch_at: int, record_at: int) -> "Bookmark":
        """Says for `look_up` where the read-out lies that `slots` have just taken."""
        return slots.last_kept or batch_at << _RECORD_AT_BITS | record_at

    def look_up(self, seq: int, bookmark: "Bookmark | None") -> bytes:
        """Returns a meter's latest read-out, or nothing if it has left the flash."""
        if not isinstance(bookmark, int):
            return bytes(bookmark or b"")
        from umbus_logger.store.latest import read_latest

        return read_latest(self, seq, *divmod(bookmark, 1 << _RECORD_AT_BITS))

    def rewind(self, seq: int) -> None:
        """Has every reading from `seq` on uploaded again, as far as it is still on flash."""
        self.cursor = min(self.cursor, max(seq, self.oldest_seq))

    def report_damage(self, segment: "Segment", is_silent: bool = False) -> None:
        """Notes a damaged segment, and reports the loss once unless `is_silent`.

        If the segment is the one that is being written, the next reading starts a new one.
        """
        self.is_retired |= segment.first_seq == self.first_seq
        if segment.first_seq not in self.damaged:
            older = [first for first in self.damaged[:-_DAMAGE_REPORTS] if first >= self.oldest_seq]
            self.damaged = older + self.damaged[-_DAMAGE_REPORTS:] + [segment.first_seq]
            self.saved_cursor = -1
            if not is_silent:
                self.report_loss(f"readings are lost in {segment.path}: {segment.damage}")

    def report_loss(self, text: str) -> None:
        """Prints a loss, and keeps its text for the alarm readings_lost."""
        print("flash log:", text)
        self.losses.append(text)

    def save(self) -> None:
        """Puts the waiting readings and the cursor on flash, as before the logger stops."""
        if self.batch:
            from umbus_logger.store.log_writer import commit

            commit(self)
        self.save_cursor()

    def save_cursor(self) -> None:
        """Saves the cursor and the log's end. Call it before readings leave, so a loss is seen."""
        if self.cursor != self.saved_cursor or self.end_seq != self.saved_end_seq:
            self.save_state(False)

    def save_state(self, is_in_both: bool = True) -> None:
        """Writes the state in two folders, so that damage to one cannot take both back in time."""
        ends = (self.oldest_seq, self.first_seq)
        # The files are rewritten in place, which littlefs makes atomic and which wears it least.
        if is_in_both or self.saved_cursor < 0:
            state = {
                "log": self.id,
                "cursor": self.cursor,
                "end": self.end_seq,
                "dropped": self.dropped,
                "damaged": self.damaged,
                "gaps": self.gaps,
                "ends": ends,
            }
            files.overwrite(self.folder + "/state.json", state)
        # On an ESP32, a file of over 128 bytes would take a block and an erase each time.
        seqs = (self.cursor, self.end_seq) + ends
        files.overwrite(self.folder + ".json", {"log": self.id, "seqs": seqs})
        self.saved_cursor, self.saved_end_seq = self.cursor, self.end_seq

    def spare_blocks(self) -> int:
        """Counts the free blocks beyond the reserve. Below 0, something has to give way."""
        _, _, blocks, free_blocks = os.statvfs(self.folder)[:4]
        self.free_bytes_known = None
        return free_blocks - min(_RESERVE_BLOCKS, blocks // 3)

    def is_short_of_room(self) -> bool:
        """Tells whether readings have to give way. A release that is arriving goes first."""
        if (is_short := self.spare_blocks() < 0) and files.size_bytes(SECOND_PACK_PATH):
            from umbus_logger.store.update_room import settle

            return settle(self)
        return is_short

    def drop_oldest(self) -> bool:
        """Removes the oldest segment, and returns False if there is only one."""
        from umbus_logger.store.log_writer import drop_oldest

        return drop_oldest(self)
