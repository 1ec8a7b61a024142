"""Read-outs that outlast the log, in segments like the log's. The format is in docs/formats.md."""

import struct

from umbus_logger.store.reader import Reading, Segment, frame_batch, list_segments
from umbus_logger.system.files import make_folder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

# Beside the log's folder.
DAYS = "days"
MONTHS = "months"
PAST = "past"  # what meters have stored themselves
LATEST = "months/latest"  # each address's last reading so far, in one segment

READ_BYTES = 512  # ahead: one full batch at a time, since archiving is done in a tight heap

_TAIL = "<IHB"  # behind a read-out: its seq, the log's time steps that it knows of, notes
_TAIL_BYTES = 7
_BATCH_BYTES = 1024
_FRAMING_BYTES = 80  # of a record and its batch, and littlefs's pointers


class Entry(Reading):
    notes = 0  # the archiver's


def segments_in(folder: str) -> "list[Segment]":
    try:
        return [Segment(folder, first) for first in list_segments(folder)]
    except OSError:
        return []


def lone_segment(path: str) -> Segment:
    segment = Segment("", 0)
    segment.path = path
    return segment


def entries(segment: Segment, time_steps: list) -> "Iterator[Entry | None]":
    """With their times as the log has corrected them since. None follows each batch."""
    for batch in segment.read_ahead(READ_BYTES):
        for record in segment.decode(batch):
            seq, known, notes = struct.unpack(_TAIL, record.readout[-_TAIL_BYTES:])
            entry = Entry(record.log, seq, record.time_s, record.readout[:-_TAIL_BYTES])
            for first_seq, end_seq, shift_s in time_steps[known:]:
                if first_seq <= seq < end_seq:
                    entry.time_s += shift_s
            if notes:
                entry.notes = notes
            yield entry
        yield None


class Writer:
    """Gathers entries for a segment, which must have been read to its end."""

    def __init__(self, segment: Segment, log_id: str, time_steps: int, keep_bytes: int) -> None:
        self.segment = segment
        self._log_id = log_id
        self._time_steps = time_steps
        self._keep_bytes = keep_bytes
        self._records: list[bytes] = []
        self._bytes = 0

    def add(self, entry: Reading, notes: int = 0) -> None:
        content = entry.readout + struct.pack(_TAIL, entry.seq, self._time_steps, notes)
        record = self.segment.codec.encode(content, entry.time_s or 0, False, self._keep_bytes)
        self._records.append(record)
        self._bytes += len(record)

    def has_batch(self) -> bool:
        return self._bytes >= _BATCH_BYTES

    def fits(self, entry: Reading, segment_bytes: int) -> bool:
        used_bytes = self.segment.offset + self._bytes
        has_room = used_bytes + len(entry.readout) + _FRAMING_BYTES <= segment_bytes
        return not self.segment.damage and (has_room or not used_bytes)

    def flush(self, make_room: "Callable[[], None]") -> None:
        if self._records:
            make_room()
            pieces = frame_batch(self.segment, self._log_id, self._records)
            make_folder(self.segment.path.rpartition("/")[0])
            with open(self.segment.path, "ab") as file:
                for piece in pieces:
                    file.write(piece)
            self.segment.offset += sum(map(len, pieces))
            self._records, self._bytes = [], 0


def first_unarchived(state: dict, log_id: str, time_steps: list) -> int:
    """`state` is the archives'. Readings whose time has been corrected are looked at again."""
    if state.get("log") != log_id:
        return 0
    return min([state["cursor"]] + [step[0] for step in time_steps[state["time_steps"] :]])
