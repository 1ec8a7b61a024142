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
    """All or none of them. Readings that were uploaded already are uploaded again."""
    # First, since a power cut may repeat a reading, but must not keep a correction back.
    log.rewind(min(correction[0] for correction in corrections))
    log.save()
    path = log.folder + CORRECTIONS
    content = _sealed(corrections, files.size_bytes(path))
    with open(path, "ab") as file:
        file.write(content)
    Corrections.revision += 1


def mend_corrections(folder: str) -> None:
    """Before the second copy of one is damaged too."""
    content = _sealed(read_corrections(folder), 0)
    if content != files.read_bytes(folder + CORRECTIONS):
        files.note_damage(folder + CORRECTIONS)
        files.replace(folder + CORRECTIONS, content)


def _sealed(corrections: list, at: int) -> bytes:
    content = b""
    for correction in corrections:
        content += 2 * seal(struct.pack(CORRECTION_LAYOUT, *correction), at + len(content))
    return content
