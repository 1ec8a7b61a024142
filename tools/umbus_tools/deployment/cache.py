"""Keeps downloads, and what is slow to make, between runs."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path


def cache_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "umbus"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def made_once(recipe: bytes, suffix: str, make: Callable[[], bytes]) -> bytes:
    """`recipe` holds all on which the result depends."""
    path = cache_folder() / (hashlib.sha256(recipe).hexdigest() + suffix)
    if not path.exists():
        write_atomically(path, make())
    return path.read_bytes()


def write_atomically(path: Path, content: bytes) -> None:
    """Lets several commands share a file: each sees all of it or none."""
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        draft.write(content)
    os.replace(draft.name, path)
