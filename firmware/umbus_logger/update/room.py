"""Works out what has to leave the flash so that a second pack fits beside the running one.

1. Readings that are uploaded and archived go unasked, while the pack arrives.
2. On a logger without MQTT, the oldest archived readings go next, if the owner agrees.
3. The oldest day ends go last, if the owner agrees.

Month ends never go, and neither do the unsent readings of a logger with MQTT. For example, a pack
lacks 60 blocks, of which uploaded readings hold 25. Nine files of day ends, of 4 blocks each, go.
"""

import asyncio
import os

from umbus_logger.formats.text import format_time
from umbus_logger.store import archive
from umbus_logger.store.log import Log, segment_path
from umbus_logger.store.reader import Segment
from umbus_logger.store.update_room import BORROWED_BLOCKS, archived_seq, segments_before
from umbus_logger.system import files
from umbus_logger.system.release import SECOND_PACK_PATH

_BLOCK_BYTES = 4096
_BLOCK_PAYLOAD_BYTES = 4088  # littlefs links a file's blocks
_MARGIN_BLOCKS = 1  # for the readings that come meanwhile
_TIME_PATTERN = b"%d-%02d-%02d %02d:%02d:%02d"


class Plan:
    def __init__(
        self, log: Log, pack_bytes: int, has_mqtt: bool, once_archived: bool = False
    ) -> None:
        """Plans for a pack that replaces any second pack that is there. It changes nothing."""
        self._log = log
        self._blocks = _pack_blocks(pack_bytes) + _MARGIN_BLOCKS - log.spare_blocks()
        self._blocks -= _pack_blocks(files.size_bytes(SECOND_PACK_PATH))
        end_seq = log.end_seq if once_archived else archived_seq(log)
        archived = [segment_path(log.folder, first) for first in segments_before(log, end_seq)]
        uploaded = len(segments_before(log, min(log.cursor, end_seq)))
        self._take(archived[:uploaded])
        self._kept_seq = self._day_count = 0  # of the first reading that stays; files that go
        # The reserve is borrowed where that spares a loss. Once something has to go, enough goes
        # to do without the reserve, or new readings could end the transfer after the loss.
        if self._blocks > BORROWED_BLOCKS and not has_mqtt:
            if count := self._take(archived[uploaded:]):
                self._kept_seq = log.segments()[uploaded + count]
        if self._blocks > BORROWED_BLOCKS:
            self._days = archive.segments_in(log.folder.rpartition("/")[0] + "/" + archive.DAYS)
            self._day_count = self._take([segment.path for segment in self._days[:-1]])
        self.missing_bytes = max(0, self._blocks - BORROWED_BLOCKS) * _BLOCK_BYTES

    def loss(self) -> str:
        """Says what goes only if the owner agrees. The text is empty if nothing does."""
        log, losses = self._log, []
        if self._kept_seq:
            count = log.count(log.cursor, self._kept_seq)
            time = _first_time(Segment(log.folder, self._kept_seq))
            losses.append(f"the oldest {count} readings" + (time and f" up to {time[:16]} UTC"))
        if self._day_count:
            time = _first_time(self._days[self._day_count])
            losses.append("the oldest day ends" + (time and f" up to {time[:10]}"))
        return " and ".join(losses)

    async def carry_out(self) -> None:
        """Removes what `loss` names. The caller has held the bus's lock since the plan was made."""
        while self._log.oldest_seq < self._kept_seq and self._log.drop_oldest():
            await asyncio.sleep_ms(0)
        for index in range(self._day_count):
            os.remove(self._days[index].path)
            await asyncio.sleep_ms(0)

    def _take(self, paths: list[str]) -> int:
        """Counts files as freed until no block is lacking, and returns how many that takes."""
        count = 0
        while self._blocks > 0 and count < len(paths):
            self._blocks -= -(-files.size_bytes(paths[count]) // _BLOCK_BYTES)
            count += 1
        return count


def _first_time(segment: Segment) -> str:
    """Gives the time of the segment's first record in UTC, or "" if that record has none."""
    for reading in segment.readings():
        return format_time(_TIME_PATTERN, reading.time_s).decode() if reading.time_s else ""
    return ""


def _pack_blocks(size_bytes: int) -> int:
    return -(-size_bytes // _BLOCK_PAYLOAD_BYTES)
