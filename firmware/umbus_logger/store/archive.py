"""Reads the archives, which hold the read-outs that outlast the log. See docs/formats.md."""

import struct

from umbus_logger.store.log import list_segments
from umbus_logger.store.reader import Segment
from umbus_logger.store.readout import Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

# These folders lie beside the log's.
DAYS = "days"
MONTHS = "months"
PAST = "past"  # what meters have stored themselves
LATEST = "months/latest"  # each address's last reading so far, in one segment

READ_BYTES = 512  # Only one full batch is read ahead, since archiving is done in a tight heap.

TAIL = "<IHB"  # behind a read-out: its seq, the log's time steps that it knows of, notes
_TAIL_BYTES = 7


class Entry(Reading):
    """A reading from an archive."""

    notes = 0  # the bits that the archive's job keeps with an entry of LATEST


def segments_in(folder: str) -> "list[Segment]":
    """Lists an archive's segments, oldest first. A missing folder has none."""
    try:
        return [Segment(folder, first) for first in list_segments(folder)]
    except OSError:
        return []


def lone_segment(path: str) -> Segment:
    """Returns the segment in a file that has a name of its own, such as LATEST."""
    segment = Segment("", 0)
    segment.path = path
    return segment


def entries(segment: Segment, time_steps: list) -> "Iterator[Entry | None]":
    """Yields a segment's entries, with the times as the log has corrected them since.

    After each batch it yields None, so that the caller can let other tasks run.
    """
    for batch in segment.read_ahead(READ_BYTES):
        for record in segment.decode(batch):
            seq, known, notes = struct.unpack(TAIL, record.readout[-_TAIL_BYTES:])
            entry = Entry(record.log, seq, record.time_s, record.readout[:-_TAIL_BYTES])
            for first_seq, end_seq, shift_s in time_steps[known:]:
                if first_seq <= seq < end_seq:
                    entry.time_s += shift_s
            if notes:
                entry.notes = notes
            yield entry
        yield None


def first_unarchived(state: dict, log_id: str, time_steps: list) -> int:
    """Returns the seq of the first reading that the archives have yet to look at.

    `state` is the content of their state file. Readings whose time has been corrected since then
    are looked at again.
    """
    if state.get("log") != log_id:
        return 0
    return min([state["cursor"]] + [step[0] for step in time_steps[state["time_steps"] :]])
