"""Gives the log's part of the status."""

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.store.log import Log

_DAMAGE_REPORTS = 5


def health(log: "Log") -> dict:
    if log.free_bytes_known is None:
        volume = os.statvfs(log.folder)
        log.free_bytes_known = volume[0] * volume[3]
    return {
        "log": log.id,
        "next_seq": log.end_seq,
        "backlog": log.count(log.cursor, log.end_seq),
        "dropped": log.dropped,
        "damaged_segments": log.damaged[-_DAMAGE_REPORTS:],
        "gaps": log.gaps,
        "free_flash_bytes": log.free_bytes_known,
    }
