"""Writes the pack that firmware/umbus_loader.py imports from. docs/formats.md has the format."""

import struct
import zlib
from collections import Counter
from collections.abc import Container
from pathlib import PurePosixPath

from umbus_tools.deployment.interning import read_names
from umbus_tools.deployment.sources import module_name
from umbus_tools.errors import CommandError

_MAGIC = b"UMB1"
_SEAL = struct.Struct("<4sI")  # magic, CRC of all that follows
_SHAPE = struct.Struct("<II")  # bytes in all, home rows
_ROW = struct.Struct("<II")  # key; offset and kind
_ROWS_PER_NAME = 1.5  # a third is empty, so that a search ends soon
_FOLDER, _STORED, _DEFLATED = 1, 2, 3
_KIND_BITS = 2
_WINDOW_BITS = 10  # a tight heap has no larger gap
_DICTIONARY_BYTES = 720
_STORED_BLOCK = struct.Struct("<BHH")  # of deflate: not the last; its length, and the complement
_BYTECODE = b"M\x06"
# Inflating takes 3 kB of heap for a moment; and on a Pico 3 ms, and 4.5 ms for each kB.
_LEAST_SAVING_BYTES = 30


def build(modules: dict[str, bytes], undeflated: Container[str] = ()) -> bytes:
    """Packs bytecode given by paths such as "umbus/link.mpy". The same input gives the same bytes.

    The modules named in `undeflated` are stored as they are, so that they can run in place.
    """
    dictionary = _common_names(modules)
    entries = _entries(modules, dictionary, undeflated)
    opening = _STORED_BLOCK.pack(0, len(dictionary), len(dictionary) ^ 0xFFFF) + dictionary
    home_rows = round(_ROWS_PER_NAME * len(entries))
    table = _place(list(entries), home_rows)
    body_at = _SEAL.size + _SHAPE.size + len(opening) + len(table) * _ROW.size
    body, rows = b"", {}
    for name, (kind, content) in entries.items():
        rows[name] = _ROW.pack(key(name), body_at + len(body) << _KIND_BITS | kind)
        body += content
    index = b"".join(rows[name] if name else bytes(_ROW.size) for name in table)
    checked = _SHAPE.pack(body_at + len(body), home_rows) + opening + index + body
    return _SEAL.pack(_MAGIC, zlib.crc32(checked)) + checked


def key(name: str) -> int:
    """All that a pack keeps of a name such as "/umbus/link"."""
    return zlib.crc32(name.encode())


def _common_names(modules: dict[str, bytes]) -> bytes:
    """As an .mpy spells them. Each module opens with its names, and may refer back to these."""
    codes = [content for content in modules.values() if content.startswith(_BYTECODE)]
    counts = Counter(name for content in codes for name in read_names(content)[0])
    ranked = sorted(counts, key=lambda name: (counts[name], name))
    spelled = b"".join(bytes([2 * len(name) & 0x7F]) + name + b"\0" for name in ranked)
    return spelled[-_DICTIONARY_BYTES:].rjust(_DICTIONARY_BYTES, b"\0")


def _entries(
    modules: dict[str, bytes], dictionary: bytes, undeflated: Container[str]
) -> dict[str, tuple[int, bytes]]:
    """Kind and content by the loader's names: "/umbus/link", and the folder "/umbus"."""
    entries = {
        "/" + path.removesuffix(".mpy"): (
            (_STORED, content)
            if module_name(path) in undeflated
            else _compress(content, dictionary)
        )
        for path, content in modules.items()
    }
    folders = {
        str(folder): (_FOLDER, b"") for name in entries for folder in PurePosixPath(name).parents
    }
    names = [*entries, *folders]
    keys = [key(name) for name in names]
    counts = Counter(keys)
    if alike := [name for name, each in zip(names, keys) if counts[each] > 1]:
        raise CommandError(f"a pack cannot tell {' from '.join(alike)}; rename one")
    return dict(sorted((entries | folders).items()))


def _compress(content: bytes, dictionary: bytes) -> tuple[int, bytes]:
    # Names and bytecode are so unlike that in a long module each pays for a code of its own.
    names_end = read_names(content)[1] if content.startswith(_BYTECODE) else 0
    deflated = min((_deflate(content, at, dictionary) for at in (0, names_end)), key=len)
    if len(content) - len(deflated) < _LEAST_SAVING_BYTES:
        return _STORED, content
    return _DEFLATED, deflated


def _deflate(content: bytes, new_block_at: int, dictionary: bytes) -> bytes:
    compressor = zlib.compressobj(9, wbits=-_WINDOW_BITS, zdict=dictionary)
    first = compressor.compress(content[:new_block_at]) + compressor.flush(zlib.Z_BLOCK)
    return first + compressor.compress(content[new_block_at:]) + compressor.flush()


def _place(names: list[str], home_rows: int) -> list[str | None]:
    """Each name in its home row or the next free one. The last row is always free."""
    taken: dict[int, str] = {}
    for name in names:
        row = key(name) % home_rows
        while row in taken:
            row += 1
        taken[row] = name
    return [taken.get(row) for row in range(max(home_rows, *taken) + 2)]
