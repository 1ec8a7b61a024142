"""Clears up after littlefs has gone back to an earlier commit. Loaded only then."""

import os

from umbus_logger.store.log_state import make_folder
from umbus_logger.store.reader import Segment, list_segments, segment_path


def remove_wrecks(folder: str, oldest_seq: int) -> None:
    """Files have come back whose blocks were given to others since. `oldest_seq` is the true one.

    littlefs follows each file's chain of blocks to find a free one, so a single broken chain
    would keep it from ever writing again.
    """
    make_folder(folder)
    firsts = list_segments(folder)
    while firsts and firsts[0] < oldest_seq:
        os.remove(segment_path(folder, firsts.pop(0)))
    while firsts and not _can_count_blocks(folder):
        segment = Segment(folder, firsts.pop())
        for _ in segment.batches():
            pass
        if segment.damage:
            os.remove(segment.path)


def _can_count_blocks(folder: str) -> bool:
    try:
        os.statvfs(folder)
        return True
    except OSError:
        return False
