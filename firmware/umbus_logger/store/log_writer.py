"""Appends readings to the flash log, and makes room for them. The caller holds the bus's lock."""

import os
import struct

from umbus_logger.store.checksums import ANCHOR_LAYOUT, HEADER_BYTES, frame_batch, seal
from umbus_logger.store.encoder import encode, pack_readout
from umbus_logger.store.log import segment_path
from umbus_logger.store.readout import Reading
from umbus_logger.store.slots import Slots
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from umbus_logger.store.log import Log

_BLOCK_BYTES = 4096
_BATCH_BYTES = 1024
_LENGTH_BYTES = 2  # at a batch's start
_MIN_SEGMENT_BLOCKS = 4
_MAX_SEGMENT_BLOCKS = 24
# Each segment opens with every meter's whole telegram. This keeps those to a sixteenth of it.
_SEGMENT_TO_WHOLE_RATIO = 16
_MIN_KEPT_BYTES = 2048
_NO_SPACE = 28  # ENOSPC, which MicroPython's errno lacks


def append(
    log: "Log", address: str, frames: list[bytes], time_s: int, untimed: bool, ending: bytes = b""
) -> Reading:
    """Adds a read-out to the batch. `time_s` is Unix time, or the uptime if `untimed`."""
    if log.is_retired or _batch_bytes(log) >= _BATCH_BYTES:
        commit(log)
    if not log.batch and (log.is_retired or _is_segment_full(log)):
        begin_segment(log)
    readout = pack_readout(address, frames, ending)
    reading = Reading(log.id, log.next_seq(), None if untimed else time_s, readout)
    # If the heap runs out halfway, the slots are ahead of the file, and nothing may follow.
    log.is_retired = True
    record = encode(log.slots, readout, time_s, untimed, max(log.keep_limit_bytes, _MIN_KEPT_BYTES))
    reading.bookmark = log.bookmark(log.slots, log.offset or HEADER_BYTES, _batch_bytes(log))
    log.batch.append(record)
    log.is_retired = False
    if untimed and not log.untimed_from_seq:
        log.untimed_from_seq = reading.seq
    return reading


def commit(log: "Log") -> None:
    """Puts the batch on flash. If that fails, the batch is kept for the next try."""
    if log.batch:
        # The batch is taken first, so that a commit that Ctrl-C interrupts is never written twice.
        batch, log.batch = log.batch, []
        try:
            _write(log, batch)
        except Exception:
            log.batch = batch
            raise
        log.end_seq += len(batch)


def begin_segment(log: "Log") -> None:
    """Has the next reading start a new file, with empty slots."""
    log.slots, log.first_seq, log.offset, log.is_retired = Slots(), log.end_seq, 0, False


def check_end(log: "Log") -> None:
    """Notices, before `append`, if littlefs has gone back to an earlier state of the segment."""
    if not log.batch and files.size_bytes(segment_path(log.folder, log.first_seq)) < log.offset:
        from umbus_logger.store.log_recovery import skip_lost_end

        skip_lost_end(log)


def date_untimed(log: "Log", clock_offset_s: int) -> None:
    """Gives this power-up's untimed readings their time: uptime plus `clock_offset_s`."""
    if not log.untimed_from_seq:
        return
    # An anchor may name only seqs that are on flash: others could be used again after a cut.
    commit(log)
    anchor = struct.pack(ANCHOR_LAYOUT, log.untimed_from_seq, log.end_seq, clock_offset_s)
    for first in reversed(log.segments()):
        append_to(log, segment_path(log.folder, first, "utc"), (seal(anchor, first),))
        if first <= log.untimed_from_seq:
            break
    log.untimed_from_seq = 0


def drop_oldest(log: "Log") -> bool:
    """Removes the oldest segment, and returns False if there is only one."""
    if len(firsts := log.segments()) < 2:
        return False
    log.firsts = log.free_bytes_known = None
    # The readings go before their times, and with those any that a power cut has left behind.
    os.remove(segment_path(log.folder, firsts[0]))
    for name in os.listdir(log.folder):
        if name.endswith(".utc") and name < f"{firsts[1]:08x}":
            os.remove(f"{log.folder}/{name}")
    log.firsts, log.oldest_seq = firsts[1:], firsts[1]
    count_dropped(log)
    log.save_state()
    return True


def count_dropped(log: "Log") -> None:
    """Counts the unsent readings that have gone, from the files alone, so power cuts do no harm."""
    if 0 < log.cursor < log.oldest_seq:
        count = log.count(log.cursor, log.oldest_seq)
        log.dropped += count
        print(f"flash log: full; {count} unsent readings dropped")
        log.saved_cursor = -1
    log.cursor = max(log.cursor, log.oldest_seq)


def append_to(log: "Log", path: str, pieces: "Iterable[bytes]") -> None:
    """Appends to one of the log's files, and drops old segments while the flash is full."""
    while True:
        try:
            with open(path, "ab") as file:
                for piece in pieces:
                    file.write(piece)
            return
        except OSError as error:
            if error.errno != _NO_SPACE or not drop_oldest(log):
                raise


def _write(log: "Log", batch: list[bytes]) -> None:
    pieces = frame_batch(log.first_seq, log.offset, log.id, batch)
    header, size = pieces[0], sum(map(len, pieces))
    is_new_block = log.offset % _BLOCK_BYTES + size >= _BLOCK_BYTES
    if header or is_new_block:
        while log.is_short_of_room():
            if not drop_oldest(log):
                log.is_retired = not header  # The only segment can go once it has a successor.
                break
    if header:
        log.save_state()  # The state goes first, so that no segment is newer than the one it names.
        if log.firsts is not None and log.first_seq not in log.firsts:
            log.firsts = log.firsts + [log.first_seq]
    elif is_new_block or log.saved_cursor < 0:
        log.save_state(False)
    append_to(log, segment_path(log.folder, log.first_seq), pieces)
    log.offset += size


def _batch_bytes(log: "Log") -> int:
    return _LENGTH_BYTES + sum(map(len, log.batch))


def _is_segment_full(log: "Log") -> bool:
    blocks = -(-log.slots.kept_bytes * _SEGMENT_TO_WHOLE_RATIO // _BLOCK_BYTES)
    blocks = min(max(blocks, _MIN_SEGMENT_BLOCKS), _MAX_SEGMENT_BLOCKS)
    # A segment ends short of a block's end, since a few bytes more would take a whole block.
    return log.offset > blocks * _BLOCK_BYTES - (_BATCH_BYTES if blocks > 8 else 400)
