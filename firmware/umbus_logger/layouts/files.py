"""Makes the decoder take its layouts from a file. job.py writes that file, and describes it."""

from binascii import crc32
from struct import pack, unpack_from

from umbus.cache import LAYOUTS
from umbus.decoding.layout import Layout
from umbus_logger.layouts import pending
from umbus_logger.layouts.build import BUILD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import BinaryIO

    from umbus.decoding.layout import Kind

PATH = "/layouts.bin"
INDEX_BYTES = 510
_FIELD_BYTES = 150  # the heap that a layout takes for each field, with its label

unsaved: "list[tuple[Kind, bytes]]" = []  # the layouts for which the flash had no room


def use_stored_layouts(cache_bytes: int = 3000) -> None:
    """Stops the decoder from working out layouts. One that is not stored raises MissingLayoutError.

    The layouts in RAM take about `cache_bytes`, but the one used last always stays.
    """
    LAYOUTS.source, LAYOUTS.most_fields = _load, cache_bytes // _FIELD_BYTES


def tag_of(kind: "Kind") -> int:
    """Returns the number by which the index finds a kind's entries, and their checksums begin."""
    return crc32(repr(kind).encode(), BUILD) & 0x3FFFFFFF | 1


def read_checked(file: "BinaryIO", size: int, seed: int) -> bytes:
    """Reads a checksum and its content, `size` bytes in all. Returns nothing if they disagree."""
    checksum, content = file.read(4), file.read(size - 4)
    return content if checksum == pack("<I", crc32(content, seed)) else b""


def read_index(file: "BinaryIO") -> bytes:
    """Returns the index, or nothing if it is damaged or from another build."""
    file.seek(-INDEX_BYTES, 2)
    return read_checked(file, INDEX_BYTES, BUILD)


def _load(kind: "Kind", body: bytes, status: int) -> Layout:
    tag, number = tag_of(kind), int.from_bytes(body, "little")

    def fitting(data: bytes) -> Layout | None:
        layout = Layout(kind, data)
        return layout if data and layout.fits(body, number, status) else None

    found = None
    for its_kind, data in unsaved:
        found = found or fitting(data if its_kind == kind else b"")
    try:
        with open(PATH, "rb") as file:
            index, at = read_index(file), 0
            while not found and (at := index.find(pack("<H", tag & 0xFFFF), at) + 1):
                if at % 4 == 3:  # otherwise the two bytes are not a tag
                    start, _, end = unpack_from("<3H", index, at - 3)
                    file.seek(start)
                    found = fitting(read_checked(file, end - start, tag))
    except OSError:
        pass
    return found.unpack() if found else pending.ask_for_layout(kind, body, status)
