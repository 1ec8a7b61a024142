"""Frames what is written to a segment with lengths and checksums. See docs/flash-log.md."""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import BinaryIO

FORMAT_VERSION = 1
ANCHOR_LAYOUT = "<IIq"  # first seq, end seq, UTC less uptime in seconds
HEADER_BYTES = 9  # the version, the log's id, and a checksum
_CRC_BYTES = 4
_PIECE_BYTES = 128


def seal(content: bytes, seed: int) -> bytes:
    """Appends the checksum. `seed` ties the bytes to their place, so a stray copy is refused."""
    return content + struct.pack("<I", crc32(content, seed))


def is_sealed(sealed: bytes, seed: int) -> bool:
    """Tells whether bytes end in the checksum that `seal` gives them with this seed."""
    return sealed[-_CRC_BYTES:] == struct.pack("<I", crc32(memoryview(sealed)[:-_CRC_BYTES], seed))


def is_sound_in_file(file: "BinaryIO", length_field: bytes, seed: int) -> bool:
    """Checks a batch piece by piece. The file stands behind the batch's `length_field`."""
    checksum = crc32(length_field, seed)
    piece = memoryview(bytearray(_PIECE_BYTES))
    for left in range(int.from_bytes(length_field, "little"), 0, -_PIECE_BYTES):
        if left < _PIECE_BYTES:
            piece = piece[:left]
        file.readinto(piece)  # type: ignore[attr-defined]
        checksum = crc32(piece, checksum)
    return file.read(_CRC_BYTES) == struct.pack("<I", checksum)


def frame_batch(first_seq: int, offset: int, log_id: str, records: list[bytes]) -> list[bytes]:
    """Returns the pieces to append to a segment. The first is its header, if the offset is 0."""
    header = b"" if offset else seal(bytes([FORMAT_VERSION]) + bytes.fromhex(log_id), first_seq)
    pieces = [struct.pack("<H", sum(map(len, records)))] + records
    checksum = first_seq + offset + len(header)
    for piece in pieces:
        checksum = crc32(piece, checksum)
    return [header] + pieces + [struct.pack("<I", checksum)]
