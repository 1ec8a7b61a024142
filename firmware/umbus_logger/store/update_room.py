"""Shares a full flash between the log and a second pack that is arriving or on trial.

Only readings that are uploaded and archived give way here. If other readings need the room, the
arriving pack is removed. `update/room.py` decides beforehand whether a release fits.
"""

import os

from umbus_logger.store.archive import first_unarchived
from umbus_logger.store.corrections import read_time_steps
from umbus_logger.store.log import ARCHIVES_STATE, Log
from umbus_logger.system import files
from umbus_logger.system.release import RECORD_PATH, SECOND_PACK_PATH, on_trial

BORROWED_BLOCKS = 4  # of the log's reserve, whose rest still takes the longest read-out


def settle(log: Log) -> bool:
    """Frees flash beside a second pack, and returns whether it is short without that pack too."""
    # A transfer is given up if it has stood still while the whole log was replaced.
    last_segment = files.load_or_empty(RECORD_PATH).get("segment", 0)
    while (blocks := log.spare_blocks()) < 0:
        spare = segments_before(log, min(log.cursor, archived_seq(log)))
        if spare and (on_trial() or spare[0] <= last_segment):
            log.drop_oldest()
        elif not spare and blocks >= -BORROWED_BLOCKS:
            return False
        elif on_trial():
            return False  # The second pack is running. Its trial ends before the reserve does.
        else:
            print("update: the log needs the room of the release that was arriving")
            os.remove(SECOND_PACK_PATH)
            return log.spare_blocks() < 0
    return False


def segments_before(log: Log, end_seq: int) -> list[int]:
    """Gives the first seq of each segment that ends by `end_seq`, but never the newest one's."""
    firsts = log.segments()
    return [first for first, following in zip(firsts, firsts[1:]) if following <= end_seq]


def archived_seq(log: Log) -> int:
    """Gives the seq of the first reading that the archives have not looked at."""
    state = files.load_or_empty("/" + ARCHIVES_STATE)
    return first_unarchived(state, log.id, read_time_steps(log.folder))
