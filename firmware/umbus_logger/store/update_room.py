"""Lends flash to a second pack. Only readings that are uploaded and archived give way to it."""

import os

from umbus_logger.store.archive import first_unarchived
from umbus_logger.store.corrections import read_time_steps
from umbus_logger.store.log import ARCHIVES_STATE, Log, segment_path
from umbus_logger.system import files
from umbus_logger.system.release import RECORD_PATH, SECOND_PACK_PATH, on_trial

_BLOCK_BYTES = 4096
_BLOCK_PAYLOAD_BYTES = 4088  # littlefs links a file's blocks
_MARGIN_BLOCKS = 1  # for the readings that come meanwhile
_BORROWED_BLOCKS = 4  # of the log's reserve, whose rest still takes the longest read-out


def missing_bytes(log: Log, pack_bytes: int, once_archived: bool = False) -> int:
    """For a second pack of this size, in the place of the present one. 0 if it fits."""
    present_bytes = files.size_bytes(SECOND_PACK_PATH)
    blocks = _pack_blocks(pack_bytes) + _MARGIN_BLOCKS - _pack_blocks(present_bytes)
    blocks -= log.spare_blocks() + _BORROWED_BLOCKS
    for first in _spare_segments(log, log.cursor if once_archived else _archived_seq(log)):
        if blocks > 0:
            blocks -= -(-files.size_bytes(segment_path(log.folder, first)) // _BLOCK_BYTES)
    return max(blocks, 0) * _BLOCK_BYTES


def settle(log: Log) -> bool:
    """With the flash short beside a second pack. Returns whether it is short without one too."""
    # A transfer that has stood still while the log came round is given up.
    last_segment = files.load_or_empty(RECORD_PATH).get("segment", 0)
    while (blocks := log.spare_blocks()) < 0:
        spare = _spare_segments(log, _archived_seq(log))
        if spare and (on_trial() or spare[0] <= last_segment):
            log.drop_oldest()
        elif not spare and blocks >= -_BORROWED_BLOCKS:
            return False
        elif on_trial():
            return False  # it runs, and cannot go; the trial ends before the reserve is used up
        else:
            print("update: the log needs the room of the release that was arriving")
            os.remove(SECOND_PACK_PATH)
            return log.spare_blocks() < 0
    return False


def _spare_segments(log: Log, archived_seq: int) -> list[int]:
    firsts, end_seq = log.segments(), min(log.cursor, archived_seq)
    return [first for first, following in zip(firsts, firsts[1:]) if following <= end_seq]


def _archived_seq(log: Log) -> int:
    return first_unarchived(
        files.load_or_empty("/" + ARCHIVES_STATE), log.id, read_time_steps(log.folder)
    )


def _pack_blocks(size_bytes: int) -> int:
    return -(-size_bytes // _BLOCK_PAYLOAD_BYTES)
