"""What a replacement board needs of a logger, as one zip file. The format is in docs/boards.md.

The register and the archives tell a meter's stays apart by `seq`. So a replacement's log must not
start at 1, where its readings would be booked to each meter's first place: it starts beyond all
that they name. It gets an id of its own, since the old board may have gone on after the backup.
"""

import io
import json
import os
import re
import struct
import tempfile
import zipfile
import zlib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
from umbus_logger.store import archive
from umbus_logger.store.checksums import seal
from umbus_logger.store.corrections import CORRECTION_LAYOUT, CORRECTIONS, read_corrections
from umbus_logger.system import files
from umbus_tools.deployment import flash_store
from umbus_tools.deployment.cache import write_atomically
from umbus_tools.deployment.micropython import write_tree
from umbus_tools.deployment.site_config import SiteConfig
from umbus_tools.errors import CommandError, UsageError

FORMAT = 1
DISCOVERED = "meters.json"
FOLDERS = (archive.MONTHS, archive.PAST, archive.DAYS)
_MANIFEST = "backup.json"
_CONFIG = "config.json"
_CORRECTIONS = "log" + CORRECTIONS
_LOG_STATES = ("log.json", "log/state.json")
_SETTINGS = re.compile(r"config\.json|[\w-]+\.(der|pem|crt|key|pub)")
_STORE = re.compile(
    r"meters\.json|register|log/times|months/latest|(days|months|past)/[0-9a-f]{8}\.seg"
)
_MOST_BYTES = 32 << 20  # twice the largest flash


@dataclass
class Backup:
    files: dict[str, bytes]  # by their paths on the board
    log_id: str | None
    made: str

    def site(self, origin: str) -> SiteConfig:
        others = {p: c for p, c in self.files.items() if _SETTINGS.fullmatch(p) and p != _CONFIG}
        return SiteConfig(parse(self.files[_CONFIG]), others, origin)

    def store_files(self) -> dict[str, bytes]:
        """For an empty board, in an order that is sound wherever it is broken off."""
        store = {path: self.files[path] for path in sorted(self.files) if _STORE.fullmatch(path)}
        with tempfile.TemporaryDirectory() as folder:
            write_tree(Path(folder), store)
            root = Path(folder).as_posix() + "/"
            corrections = read_corrections(root + "log")
            first_seq = 1 + max(_seqs_named(root, corrections), default=0)
        start = {f"log/{first_seq:08x}.seg": b""}  # a log goes on where its newest file says
        if store.pop(_CORRECTIONS, None):
            start[_CORRECTIONS] = _ending_at(first_seq, corrections)
        register = {path: store.pop(path) for path in (DISCOVERED, "register") if path in store}
        return start | register | store


def is_wanted(path: str) -> bool:
    """Whether `make` has a use for this file of a board."""
    is_extra = path in _LOG_STATES + flash_store.CONFIG_FILES
    return is_extra or bool(_SETTINGS.fullmatch(path) or _STORE.fullmatch(path))


def make(content: dict[str, bytes]) -> Backup:
    """From a board's files."""
    kept = {p: c for p, c in content.items() if _SETTINGS.fullmatch(p) or _STORE.fullmatch(p)}
    kept[_CONFIG] = working_configuration(content)
    return Backup(kept, log_id(content), datetime.now().isoformat(" ", "minutes"))


def working_configuration(content: dict[str, bytes]) -> bytes:
    """The one that the logger runs with."""
    reason = "is missing"
    for name in flash_store.CONFIG_FILES:
        try:
            if name in content and check(parse(content[name])):
                return content[name]
        except ConfigError as error:
            reason = f"cannot be used ({error})"
    raise CommandError(f"the board's configuration {reason}; is this the right board?")


def log_id(content: dict[str, bytes]) -> str | None:
    for path in _LOG_STATES:
        if found := re.search(rb'"log": "([0-9a-f]{8})"', content.get(path, b"")):
            return found[1].decode()
    return None


def save(backup: Backup, path: Path) -> None:
    """Only its owner may read the file."""
    manifest = {"format": FORMAT, "log": backup.log_id, "made": backup.made}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr(_MANIFEST, json.dumps(manifest))
        for name, content in sorted(backup.files.items()):
            zipped.writestr(name, content)
    write_atomically(path, packed.getvalue())


def is_backup(path: Path) -> bool:
    if not os.path.isfile(path) or not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as zipped:
            return _MANIFEST in zipped.namelist()
    except zipfile.BadZipFile:
        return True  # a damaged one, as `load` will say


def load(path: Path) -> Backup:
    try:
        with zipfile.ZipFile(path) as zipped:
            if sum(entry.file_size for entry in zipped.infolist()) > _MOST_BYTES:
                raise ValueError
            manifest = json.loads(zipped.read(_MANIFEST))
            content = {name: zipped.read(name) for name in filter(is_wanted, zipped.namelist())}
        if manifest["format"] != FORMAT:
            raise UsageError(f"{path}: this backup needs a newer umbus")
        check(parse(content[_CONFIG]))
        return Backup(content, manifest["log"], manifest["made"])
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}")
    except ConfigError as error:
        raise UsageError(f"{path}: {_CONFIG}: {error}")
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
    ):
        raise UsageError(f"{path}: this is no file from `umbus backup`, or it is damaged")


def _seqs_named(root: str, corrections: list) -> list[int]:
    seqs = [row[0] for row in files.rows(root + "register")]
    seqs += [first_seq for first_seq, *_ in corrections]
    segments = [segment for name in FOLDERS for segment in archive.segments_in(root + name)]
    for segment in [*segments, archive.lone_segment(root + archive.LATEST)]:
        seqs += [entry.seq for entry in archive.entries(segment, []) if entry]
    return seqs


def _ending_at(end_seq: int, corrections: list) -> bytes:
    """The archives need the old log's corrections of time, and no new reading may get one."""
    content = b""
    for first, end, added_s, is_doubted in corrections:
        fields = struct.pack(CORRECTION_LAYOUT, first, min(end, end_seq), added_s, is_doubted)
        content += 2 * seal(fields, len(content))
    return content
