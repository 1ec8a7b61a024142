"""Fetches a meter's latest read-out when RAM has no copy. It needs no pass through a segment."""

from umbus_logger.store.checksums import is_sound_in_file
from umbus_logger.store.log import segment_path

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.store.log import Log

_RECORD_HEAD_BYTES = 20  # a byte and three varints
# In a record's first byte.
_SLOT_FOLLOWS = 0x10
_STEP_FOLLOWS = 0x0F


def read_latest(log: "Log", seq: int, batch_at: int, record_at: int) -> bytes:
    """Reads a whole record, without the heap for its batch. Returns nothing if it is damaged."""
    if seq >= log.end_seq:
        record = log.batch[seq - log.end_seq]
        return record[_locate(record)[0] :]
    first_seq = max([0] + [first for first in log.segments() if first <= seq])
    try:
        with open(segment_path(log.folder, first_seq), "rb") as file:
            file.seek(batch_at)
            if not is_sound_in_file(file, file.read(2), first_seq + batch_at):
                return b""
            file.seek(batch_at + record_at)
            start, length = _locate(file.read(_RECORD_HEAD_BYTES))
            file.seek(batch_at + record_at + start)
            return file.read(length)
    except OSError:
        return b""  # The segment has made room for newer ones.


def _locate(record: bytes) -> tuple[int, int]:
    """Returns where a whole record's read-out starts, and its length, which is the last varint."""
    head, at = record[0], 1
    for _ in range(1 + bool(head & _SLOT_FOLLOWS) + (head & _STEP_FOLLOWS == _STEP_FOLLOWS)):
        number, shift, byte = 0, 0, 0x80
        while byte & 0x80:
            byte = record[at]
            number, shift, at = number | (byte & 0x7F) << shift, shift + 7, at + 1
    return at, number
