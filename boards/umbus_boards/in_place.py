"""Has loaded functions run from the pack on flash, as frozen ones do. See docs/memory.md.

MicroPython copies each function's bytecode from its .mpy into the heap, unchanged. Where the flash
is mapped into memory, the function can be pointed at the original, and the copy becomes garbage.
That happens only where both are equal byte for byte, so an interpreter or a file system that is
built otherwise costs the heap and nothing else.
"""

import gc
import struct
import sys

import uctypes
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_POINTER_BYTES = struct.calcsize("P")
_BYTECODE_AT = 3 * _POINTER_BYTES  # in a function: behind its type, its module and its children
_HEAD_BYTES = 8  # of bytecode; they hold the function's name and signature

# littlefs
_BLOCK_BYTES = 4096
_LINK_BYTES = 4
_BLOCK_COUNT = 4  # requests to a block device
_BLOCK_SIZE = 5

# .mpy version 6
_MPY_SIGNATURE = b"M\x06"
_FIRST_WITH_LENGTH = 5  # of the types of constants: str, bytes, int, float, complex, tuple
_LAST_WITH_NUL = 6
_TUPLE = 10
_HAS_CHILDREN = 4
_KIND_BITS = 3


def run_in_place(module_names: list[str], flash: "Any") -> None:
    """Points these modules' functions at the pack.

    `flash` is the buffer that holds the file system, and the pack on it must stay as it is.
    None of the modules' functions may be running or waiting, as a generator or coroutine does.
    """
    # A frozen module wins over the pack's, and its bytecode is on flash already.
    modules = [sys.modules[name] for name in module_names]
    modules = [each for each in modules if getattr(each, "__file__", "").startswith("/pack/")]
    if not modules:
        return
    packs = [mounted for mounted, at in vfs.mount() if at == "/pack"]  # type: ignore[call-arg]
    pack = _MappedFile(flash, packs[0].path)
    heap_bytes = gc.mem_alloc() + gc.mem_free()
    for module in modules:
        originals = _originals(str(module.__file__), pack)
        for function in _functions(module):
            field = uctypes.bytearray_at(id(function) + _BYTECODE_AT, _POINTER_BYTES)
            (copy_at,) = struct.unpack("P", field)
            if abs(copy_at - id(function)) < heap_bytes:
                original = originals.get(uctypes.bytes_at(copy_at, _HEAD_BYTES))
                if original and uctypes.bytes_at(copy_at, len(original)) == original:
                    struct.pack_into("P", field, 0, uctypes.addressof(original))


def _functions(module: "Any") -> "Iterator[object]":
    """Yields a module's own functions, and the methods of its classes."""
    in_bytecode = (type(_locate), type(_functions))  # plain ones, and generators or coroutines
    for value in module.__dict__.values():
        for member in value.__dict__.values() if isinstance(value, type) else (value,):
            if type(member) in in_bytecode and member.__globals__ is module.__dict__:
                yield member


class _MappedFile:
    """Finds the bytes of a littlefs file in the flash."""

    def __init__(self, flash: "Any", path: str) -> None:
        self._flash = memoryview(flash)
        self._block_read = 0
        # A second mount, which cannot write, shows which block holds the file's last byte.
        volume: Any = vfs.VfsLfs2(self, progsize=256)  # type: ignore[abstract, arg-type]
        file = volume.open(path, "rb")
        last_at = file.seek(-1, 2)
        file.read(1)
        file.close()
        # Each further block starts with the number of the one before it.
        self._blocks = [self._block_read]
        for _ in range(_locate(last_at)[0]):
            (before,) = struct.unpack_from("<I", self._flash, self._blocks[0] * _BLOCK_BYTES)
            self._blocks.insert(0, before)

    def part(self, start: int, size: int) -> "memoryview | None":
        """Returns these bytes of the file as they lie on flash, or None if in two blocks."""
        index, offset = _locate(start)
        at = self._blocks[index] * _BLOCK_BYTES + offset
        return self._flash[at : at + size] if offset + size <= _BLOCK_BYTES else None

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self._block_read, at = block, block * _BLOCK_BYTES + offset
        buffer[:] = self._flash[at : at + len(buffer)]

    def ioctl(self, request: int, argument: int) -> int:
        answers = {_BLOCK_COUNT: len(self._flash) // _BLOCK_BYTES, _BLOCK_SIZE: _BLOCK_BYTES}
        return answers.get(request, 0)


def _locate(position: int) -> tuple[int, int]:
    """Returns which of a file's blocks holds this byte, and where in that block.

    The blocks start with two links on average.
    """
    data_bytes = _BLOCK_BYTES - 2 * _LINK_BYTES
    index = position // data_bytes
    if not index:
        return 0, position
    index = (position - _LINK_BYTES * (bin(index - 1).count("1") + 2)) // data_bytes
    return index, position - data_bytes * index - _LINK_BYTES * bin(index).count("1")


def _originals(path: str, pack: _MappedFile) -> "dict[bytes, memoryview]":
    """Returns each function's bytecode on flash by its first bytes. A deflated module has none."""
    originals = {}
    with open(path, "rb") as file:  # the pack, from this module on
        if hasattr(file, "tell") and file.read(4).startswith(_MPY_SIGNATURE):
            _skip_tables(file)
            left = 1  # the module's own code, which its children follow
            while left:
                kind = _read_number(file)
                original = pack.part(file.tell(), kind >> _KIND_BITS)
                head = file.read(kind >> _KIND_BITS)[:_HEAD_BYTES]
                if original:
                    originals[head] = original
                left += (_read_number(file) if kind & _HAS_CHILDREN else 0) - 1
    return originals


def _skip_tables(file: "Any") -> None:
    """Reads past the names and the constants of an .mpy."""
    names, constants = _read_number(file), _read_number(file)
    for _ in range(names):
        number = _read_number(file)
        if not number & 1:  # or it is one of MicroPython's own, by its number
            file.read(number // 2 + 1)
    while constants:
        kind, constants = file.read(1)[0], constants - 1
        if kind == _TUPLE:
            constants += _read_number(file)
        elif kind >= _FIRST_WITH_LENGTH:
            file.read(_read_number(file) + (kind <= _LAST_WITH_NUL))


def _read_number(file: "Any") -> int:
    """Reads a number that has seven bits in each byte, the highest first."""
    number, byte = 0, 0x80
    while byte & 0x80:
        byte = file.read(1)[0]
        number = number << 7 | byte & 0x7F
    return number
