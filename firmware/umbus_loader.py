"""Lets MicroPython import from the pack, one file that holds every module. See docs/formats.md.

This stays in RAM, so it keeps no index, no buffer, and no open file between imports.
"""

import struct
import sys
from binascii import crc32

import deflate
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HEADER_BYTES = 16
_DICTIONARY_BYTES = 720  # it follows the header, as a stored block of deflate
_INDEX_AT = 741
_CHECKED_FROM = 8  # the CRC covers what follows it
_ROW_BYTES = 8
_KIND_BITS = 2  # the lowest of a row's place; the rest is the offset
_KIND_MASK = 3
_FOLDER = 1
_DEFLATED = 3
_WINDOW_BITS = 10
_CHUNK_BYTES = 1024
_PACKAGE = (0x4000, 0, 0, 0, 0, 0, 0, 0, 0, 0)  # as `os.stat` gives them
_MODULE = (0x8000, 0, 0, 0, 0, 0, 0, 0, 0, 0)
_ENOENT = 2

VERSION = 1  # of what it and umbus_start offer to a release
# What `import _` loads, such as "/_r12". Each import by a name of its own costs RAM for good.
alias = ""


def mount(path: str = "/umbus-a.pack") -> "_Pack | None":
    """Puts the pack at /pack, unless one is there. Raises ImportError if it cannot be used."""
    if "/pack" in sys.path:
        return None
    pack = _Pack(path)
    vfs.mount(pack, "/pack")
    # Ahead of whatever else is on the flash, which must not replace a part of the logger.
    sys.path[:] = [".frozen", "/pack"] + [each for each in sys.path if each != ".frozen"]
    return pack


def _verify(path: str) -> int:
    """Checks the CRC, as the importer would run damaged code. Returns the number of home rows."""
    try:
        with open(path, "rb") as file:
            magic, expected, size, rows = struct.unpack("<4sIII", file.read(_HEADER_BYTES))
            file.seek(_CHECKED_FROM)
            chunk, found = memoryview(bytearray(_CHUNK_BYTES)), 0
            while count := file.readinto(chunk[: min(size - file.tell(), _CHUNK_BYTES)]):
                found = crc32(chunk[:count], found)
        if magic == b"UMB1" and found == expected:
            return rows
    except (OSError, ValueError):
        pass
    raise ImportError(path + " is missing or damaged; run `umbus deploy`, which keeps the log")


class _Pack:
    """Offers as much of a file system as the importer needs."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.rows = _verify(path)
        self.name = ""
        self.file: Any = None  # from finding a module to opening it: each `open` takes 1 kB
        self.is_short = False  # of memory, in the running import

    def find(self, name: str) -> None:
        """Sets `place` for a name, or to 0. The result is kept, as an import asks three times."""
        if name == "/_":
            name = alias
        if name != self.name:
            self.name = ""
            wanted = crc32(name)  # type: ignore[arg-type]
            file = self.file = self.file or open(self.path, "rb")
            file.seek(_INDEX_AT + wanted % self.rows * _ROW_BYTES)
            while True:
                key, self.place = struct.unpack("<II", file.read(_ROW_BYTES))
                if key == wanted or not self.place:
                    break
            if self.place & _KIND_MASK <= _FOLDER:
                self.file = None
                file.close()
            self.name = name

    def stat(self, path: str) -> tuple:
        is_module = path.endswith(".mpy")
        if not path.endswith(".py"):
            try:
                self.find(path[:-4] if is_module else path)
            except MemoryError:
                # The importer takes any error here for "not found", so `open` is left to raise it.
                self.is_short = True
                if is_module:
                    return _MODULE
                raise
            kind = self.place & _KIND_MASK
            if kind and is_module != (kind == _FOLDER) or is_module and self.is_short:
                return _MODULE if is_module else _PACKAGE
        raise OSError(_ENOENT)

    def open(self, path: str, mode: str) -> "Any":
        """Opens the pack at the module's start. The importer finds the end from the .mpy itself."""
        if self.is_short:
            self.is_short = False
            raise MemoryError
        self.stat(path)
        file, self.file = self.file or open(self.path, "rb"), None
        stream: Any = file
        if self.place & _KIND_MASK == _DEFLATED:
            # It takes all its heap now, while the importer still sees a failure. It never reads
            # ahead, so to it the module goes on where the dictionary ends.
            file.seek(_HEADER_BYTES)
            stream = deflate.DeflateIO(file, deflate.RAW, _WINDOW_BITS, True)
            stream.read(_DICTIONARY_BYTES)
        file.seek(self.place >> _KIND_BITS)
        return stream

    def mount(self, *_: object) -> "Any":
        return iter(())

    # Tools that walk the flash find an empty folder.
    umount = ilistdir = mount

    def statvfs(self, path: str) -> tuple:
        return (0,) * 10
