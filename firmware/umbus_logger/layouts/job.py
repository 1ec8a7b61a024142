"""Works out the layout of a new kind of telegram, and adds it to the file of layouts.

The file holds entries, and behind them an index. A new entry is written over the index, and a new
index behind it. Each of them starts with a CRC-32 of its content.

An entry's content is a layout, as umbus/decoding/layout.py describes it. The index lists 16-bit
numbers: 0, and then for each entry the low half of its tag and the offset of its end. So
`0, 7001, 900, 5113, 2100` says that the entry with tag 5113 lies from 900 to 2100.
Zeros fill the index up to its fixed size.

The file is only a cache. If it is full, damaged or from another build, it is started anew, and the
layouts that are still in use are asked for again.
"""

import os
from binascii import crc32
from struct import pack, unpack_from

from umbus.analysis import Draft, work_out
from umbus_logger.layouts import files
from umbus_logger.layouts.build import BUILD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from asyncio import Lock
    from typing import BinaryIO

    from umbus.decoding.layout import Kind
    from umbus_logger.app.parts import Parts

_MOST_FILE_BYTES = 63 * 1024  # which is 16 blocks, with the pointers that littlefs adds
_MOST_UNSAVED_BYTES = 12 * 1024
_CRC_BYTES = 4
_EMPTY_INDEX = b"\0\0"


class LayoutJob:
    def __init__(self, bus_lock: "Lock") -> None:
        self._bus_lock = bus_lock

    async def add(self, kind: "Kind", body: bytes, status: int) -> None:
        """Works out and stores the layout that `pending.ask_for_layout` was called for."""
        is_lasting = True
        try:
            layout = work_out(kind, body, status)
        except MemoryError:
            raise  # which is no fault of the telegram
        except Exception as error:
            # A layout with only an error keeps the telegram from being asked for again and again.
            print("a kind of telegram cannot be decoded: %r" % error)
            draft = Draft(kind, body, status)
            draft.give_up("cannot be decoded: " + type(error).__name__)
            layout = draft.to_pieces()
            is_lasting = not isinstance(error, (ImportError, OSError))  # those may pass
        async with self._bus_lock:  # a write to flash during a meter's reply would lose bytes
            if not (is_lasting and _store(layout, files.tag_of(kind))):
                _keep_in_ram(kind, b"".join(layout))


def _store(layout: list[bytes], tag: int) -> bool:
    """Adds a layout to the file. Returns False if the flash is full."""
    index = _used_index()
    start = unpack_from("<H", index, len(index) - 2)[0]
    size = _CRC_BYTES + sum(map(len, layout))
    has_slot = len(index) + 4 <= files.INDEX_BYTES - _CRC_BYTES
    try:
        if not has_slot or start + size + files.INDEX_BYTES > _MOST_FILE_BYTES:
            os.remove(files.PATH)  # first, so that its blocks are free for the new file
            index, start = _EMPTY_INDEX, 0
        index += pack("<2H", tag & 0xFFFF, start + size)
        index += bytes(files.INDEX_BYTES - _CRC_BYTES - len(index))
        with open(files.PATH, "r+b" if start else "wb") as file:
            file.seek(start)
            _write_checked(file, layout, tag)
            _write_checked(file, [index], BUILD)
    except OSError:
        return False
    return True


def _write_checked(file: "BinaryIO", pieces: list[bytes], checksum: int) -> None:
    """Writes what `files.read_checked` reads. `checksum` is the seed."""
    for piece in pieces:
        checksum = crc32(piece, checksum)
    file.write(pack("<I", checksum))
    for piece in pieces:
        file.write(piece)


def _used_index() -> bytes:
    """Returns the file's index without the zeros that fill it up."""
    try:
        with open(files.PATH, "rb") as file:
            index = files.read_index(file)
    except OSError:
        index = b""
    size = len(_EMPTY_INDEX)
    while any(index[size : size + 2]):  # no tag is 0
        size += 4
    return index[:size] or _EMPTY_INDEX


def _keep_in_ram(kind: "Kind", layout: bytes) -> None:
    unsaved = files.unsaved
    unsaved.append((kind, layout))
    while len(unsaved) > 1 and sum(len(data) for _, data in unsaved) > _MOST_UNSAVED_BYTES:
        unsaved.pop(0)


def load(parts: "Parts") -> LayoutJob:
    return LayoutJob(parts.bus.lock)
