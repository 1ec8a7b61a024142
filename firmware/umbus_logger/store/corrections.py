"""Reads the corrections of the log's times, and applies them. `clock/corrections.py` adds them."""

import struct

from umbus_logger.store.checksums import is_sealed
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.store.readout import Reading

CORRECTIONS = "/times"  # in the log's folder
CORRECTION_LAYOUT = "<IIqB"  # first seq, end seq, seconds added, whether they are then in doubt
_CORRECTION_BYTES = 21  # with its checksum


class Corrections:
    """Applies a folder's corrections, and reads them again when one has been added."""

    revision = 0  # rises with each correction, so that readers under way learn of it
    _known_revision = -1

    def __init__(self, folder: str) -> None:
        self._folder = folder

    def apply(self, reading: "Reading") -> "Reading":
        """Changes and returns a reading that has the time with which it was logged."""
        if self._known_revision != Corrections.revision:
            self._known = read_corrections(self._folder) if self._folder else []
            self._known_revision = Corrections.revision
        if self._known and reading.time_s is not None:
            is_corrected = is_doubted = False
            for first_seq, end_seq, added_s, doubts in self._known:
                if first_seq <= reading.seq < end_seq:
                    reading.time_s += added_s
                    is_corrected, is_doubted = is_corrected or added_s != 0, doubts
            reading.time_flags = ("time_corrected",) * is_corrected
            reading.time_flags += ("time_uncertain",) * is_doubted
        return reading


def read_time_steps(folder: str) -> list[tuple[int, int, int]]:
    """Lists the shifts so far, oldest first: first seq, end seq, and the seconds added."""
    return [correction[:3] for correction in read_corrections(folder) if correction[2]]


def read_corrections(folder: str) -> list:
    """Lists the corrections. Each is stored twice, so that a wrong bit loses and moves none."""
    content = files.read_bytes(folder + CORRECTIONS)
    corrections = []
    for at in range(0, len(content), 2 * _CORRECTION_BYTES):
        correction: tuple = (0, 0, 1, 0)  # of no reading
        for start in (at, at + _CORRECTION_BYTES):
            if is_sealed(content[start : start + _CORRECTION_BYTES], at):
                correction = struct.unpack_from(CORRECTION_LAYOUT, content, start)
        corrections.append(correction)
    return corrections
