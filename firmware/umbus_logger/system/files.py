"""Reads and replaces small files on flash. The logger's own carry checksums: docs/formats.md."""

import errno
import json
import os
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

_SEAL = b', "crc": "%08x"}'
_SEAL_BYTES = 20
_ROW_SEAL_BYTES = 9
_LONGEST_ROW_BYTES = 640

damaged: list[str] = []  # the paths that were found so, until someone has reported them


def note_damage(path: str) -> None:
    if path not in damaged:
        print(path, "is damaged, and is made anew")
        damaged.append(path)


def size_bytes(path: str) -> int:
    """0 if it does not exist."""
    try:
        return os.stat(path)[6]
    except OSError:
        return 0


def read_bytes(path: str) -> bytes:
    """A file's content; nothing if it does not exist."""
    try:
        with open(path, "rb") as file:
            # With a size given, the heap is asked once; without, again for every 256 bytes.
            return file.read(size_bytes(path))
    except OSError:
        return b""


def load_or_empty(path: str) -> dict:
    """A file of our own. It may not exist yet, or be left empty by a power cut as it was made.

    One without "crc" is from an earlier release, and its caller must check what it holds.
    """
    content = read_bytes(path)
    try:
        document = json.loads(content or b"{}")
    except ValueError:
        document = None
    if isinstance(document, dict):
        if "crc" not in document or content.endswith(_SEAL % crc32(content[:-_SEAL_BYTES])):
            return document
    discard(path)
    return {}


def discard(path: str) -> None:
    note_damage(path)
    os.remove(path)


def replace(path: str, content: bytes) -> None:
    """After a power cut the file holds all of the old content or all of the new."""
    replace_pieces(path, (content,))


def save(path: str, document: dict) -> None:
    """For a file that people edit, and that so has no checksum."""
    replace(path, json.dumps(document).encode())


def overwrite(path: str, document: dict) -> None:
    """In place, which littlefs makes atomic, for a quarter of a rename's wear."""
    content = json.dumps(document).encode()[:-1]  # first: opening empties the file
    content += _SEAL % crc32(content)
    with open(path, "wb") as file:
        file.write(content)


def rows(path: str, holding: bytes = b"") -> "Iterator[list]":
    """Of a file with a JSON array a line: the sound rows in whose text `holding` occurs."""
    at = 0
    while True:
        at, lines = _find_lines(path, at, holding)
        if not lines:
            return
        for line in lines.split(b"\n"):
            if line and holding in line:
                text = line[:-_ROW_SEAL_BYTES]
                if line.endswith(b" %08x" % crc32(text)):
                    yield json.loads(text)
                else:
                    note_damage(path)


def append_row(path: str, row: "list | tuple") -> None:
    # A line's end on both sides, so that damage to one cannot take a neighbour with it.
    line = _line(row)
    with open(path, "ab") as file:
        file.write(line)


def replace_rows(path: str, new_rows: "Iterable") -> None:
    """`new_rows` may come from the file itself."""
    replace_pieces(path, map(_line, new_rows))


def _line(row: "list | tuple") -> bytes:
    text = json.dumps(row).encode()
    return b"\n" + text + b" %08x\n" % crc32(text)


def _find_lines(path: str, at: int, holding: bytes) -> tuple[int, bytes]:
    """Where the next lines that hold this end, and some of those. Nothing at the file's end.

    The file is not kept open, since a reader may stop halfway.
    """
    chunk = bytearray(_LONGEST_ROW_BYTES)
    try:
        with open(path, "rb") as file:
            file.seek(at)
            while count := file.readinto(chunk):
                end = chunk.rfind(b"\n", 0, count) + 1 or count
                at = file.seek(at + end)
                if chunk.find(holding, 0, end) >= 0:
                    return at, bytes(memoryview(chunk)[:end])
    except OSError as error:
        if error.errno != errno.ENOENT:
            note_damage(path)
    return at, b""


def replace_pieces(path: str, pieces: "Iterable[bytes]") -> None:
    """As `replace`, for content that is too long for the heap."""
    with open(path + ".new", "wb") as file:
        for piece in pieces:
            file.write(piece)
    os.rename(path + ".new", path)


def make_folder(path: str) -> None:
    try:
        os.mkdir(path)
    except OSError:
        pass  # it exists; if not, using it fails next
