"""Writes the pack that firmware/umbus_loader.py imports from. docs/boards.md has the format."""

import struct
from binascii import crc32
from pathlib import PurePosixPath

from umbus_tools.errors import CommandError

_MAGIC = b"UMB1"
_SEAL = struct.Struct("<4sI")  # magic, CRC of all that follows
_SHAPE = struct.Struct("<II")  # bytes in all, home rows
_ROW = struct.Struct("<III")  # key, offset, size
_ROWS_PER_NAME = 2  # half empty, so that a search ends soon


def build(modules: dict[str, bytes]) -> bytes:
    """From bytecode by paths such as "umbus/link.mpy". The same modules give the same bytes."""
    contents = _entries(modules)
    home_rows = _ROWS_PER_NAME * len(contents)
    table = _place(list(contents), home_rows)
    body_at = _SEAL.size + _SHAPE.size + len(table) * _ROW.size
    body, rows = b"", {}
    for name, content in contents.items():
        body += name.encode() + b"\0"  # for people and tools: the loader goes by the key
        rows[name] = _ROW.pack(_key(name), body_at + len(body), len(content))
        body += content
    index = b"".join(rows[name] if name else bytes(_ROW.size) for name in table)
    checked = _SHAPE.pack(body_at + len(body), home_rows) + index + body
    return _SEAL.pack(_MAGIC, crc32(checked)) + checked


def _entries(modules: dict[str, bytes]) -> dict[str, bytes]:
    """By the loader's names: "/umbus/link", and without content the folder "/umbus"."""
    entries = {"/" + path.removesuffix(".mpy"): content for path, content in modules.items()}
    folders = {str(folder): b"" for name in entries for folder in PurePosixPath(name).parents}
    names = [*entries, *folders]
    keys = [_key(name) for name in names]
    if alike := [name for name, key in zip(names, keys) if keys.count(key) > 1]:
        raise CommandError(f"a pack cannot tell {' from '.join(alike)}; rename one")
    return dict(sorted((entries | folders).items()))


def _place(names: list[str], home_rows: int) -> list[str | None]:
    """Each name in its home row or the next free one. The last row is always free."""
    taken: dict[int, str] = {}
    for name in names:
        row = _key(name) % home_rows
        while row in taken:
            row += 1
        taken[row] = name
    return [taken.get(row) for row in range(max(home_rows, *taken) + 2)]


def _key(name: str) -> int:
    return crc32(name.encode())
