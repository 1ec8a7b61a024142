"""Records that readings had a wrong or a doubtful time. The format is in docs/flash-log.md."""

import struct

from umbus_logger.store.checksums import seal
from umbus_logger.store.corrections import (
    CORRECTION_LAYOUT,
    CORRECTIONS,
    Corrections,
    read_corrections,
)
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.store.log import Log


def add_corrections(log: "Log", corrections: list) -> None:
    """Stores all of these corrections or none, and has their readings uploaded again."""
    # The cursor moves first: a power cut may repeat a reading, but must not keep a correction back.
    log.rewind(min(correction[0] for correction in corrections))
    log.save()
    path = log.folder + CORRECTIONS
    content = _sealed(corrections, files.size_bytes(path))
    with open(path, "ab") as file:
        file.write(content)
    Corrections.revision += 1


def mend_corrections(folder: str) -> None:
    """Rewrites the file if a copy of a correction is damaged, before its other copy is too."""
    content = _sealed(read_corrections(folder), 0)
    if content != files.read_bytes(folder + CORRECTIONS):
        files.note_damage(folder + CORRECTIONS)
        files.replace(folder + CORRECTIONS, content)


def _sealed(corrections: list, at: int) -> bytes:
    """Returns two sealed copies of each correction, for the file's offset `at`."""
    content = b""
    for correction in corrections:
        content += 2 * seal(struct.pack(CORRECTION_LAYOUT, *correction), at + len(content))
    return content
