"""Reads and replaces small files on flash."""

import json
import os


def read_bytes(path: str) -> bytes:
    """A file's content; nothing if it does not exist."""
    try:
        with open(path, "rb") as file:
            # With a size given, the heap is asked once; without, again for every 256 bytes.
            return file.read(os.stat(path)[6])
    except OSError:
        return b""


def load_or_empty(path: str) -> dict:
    """A file of our own. It may not exist yet, or be left empty by a power cut as it was made."""
    try:
        document = json.loads(read_bytes(path))
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def replace(path: str, content: bytes) -> None:
    """After a power cut the file holds all of the old content or all of the new."""
    with open(path + ".new", "wb") as file:
        file.write(content)
    os.rename(path + ".new", path)


def save(path: str, document: dict) -> None:
    replace(path, json.dumps(document).encode())


def overwrite(path: str, document: dict) -> None:
    content = json.dumps(document).encode()  # first: opening empties the file
    with open(path, "wb") as file:
        file.write(content)
