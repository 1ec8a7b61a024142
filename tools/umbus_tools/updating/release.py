"""A release: a signed manifest, and the pack that it names. docs/formats.md has the format."""

import hashlib
import json
import struct
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from umbus_boards.models import BOARDS
from umbus_logger import VERSION
from umbus_logger.store.checksums import FORMAT_VERSION
from umbus_tools.deployment import bundle
from umbus_tools.errors import UsageError
from umbus_tools.updating import keys

PIECE_BYTES = 1024
_MAGIC = b"UMBR"
_LENGTH = struct.Struct("<H")
_NEEDS = {"micropython": [1, 24], "mpy": 6, "loader": 1}  # of a board, at least
_MOST_FILE_BYTES = 4 << 20


@dataclass(frozen=True)
class Release:
    manifest: dict[str, Any]
    signed: bytes  # the file's start, which holds the manifest
    signature: bytes
    pack: bytes

    @property
    def version(self) -> str:
        return self.manifest["version"]

    @property
    def build(self) -> str:
        return self.manifest["build"]

    def content(self) -> bytes:
        return self.signed + _LENGTH.pack(len(self.signature)) + self.signature + self.pack

    def likeness(self) -> str:
        """The same for two releases that differ only in when they were signed."""
        facts = json.dumps(self.manifest | {"release": 0}, sort_keys=True)
        return hashlib.sha256(facts.encode()).hexdigest()[:16]


def describe(content: bytes, board: str, with_page: bool) -> dict[str, Any]:
    """The manifest of a pack of this package, but for what the signing adds."""
    return _NEEDS | {
        "version": VERSION,
        "boards": [name for name, model in BOARDS.items() if model.port == BOARDS[board].port],
        "has_page": with_page,
        "drops_page": False,
        "log_format": FORMAT_VERSION,
        "build": content[4:8].hex(),
        "pack_bytes": len(content),
        "sha256": hashlib.sha256(content).hexdigest(),
    }


def sign(
    manifest: dict[str, Any], content: bytes, key: rsa.RSAPrivateKey, number: int, step_back: bool
) -> Release:
    key_name = hashlib.sha256(keys.modulus(key.public_key())).hexdigest()[:8]
    manifest = manifest | {"release": number, "step_back": step_back, "key": key_name}
    text = json.dumps(manifest, separators=(",", ":")).encode()
    signed = _MAGIC + _LENGTH.pack(len(text)) + text
    return Release(manifest, signed, key.sign(signed, padding.PKCS1v15(), hashes.SHA256()), content)


def load(path: Path) -> Release:
    """Checks all but the signature, so that no logger makes room for a damaged file."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_FILE_BYTES)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}")
    if not content.startswith(_MAGIC):
        raise UsageError(f"{path}: this is no release; make one with `umbus update --output`")
    try:
        text, rest = _split(content[len(_MAGIC) :])
        signature, packed = _split(rest)
        manifest = json.loads(text)
        is_sound = manifest["sha256"] == hashlib.sha256(packed).hexdigest()
        is_sound &= isinstance(manifest["version"], str) and manifest["build"] == packed[4:8].hex()
    except (ValueError, KeyError, TypeError, struct.error):
        is_sound = False
    if not is_sound:
        raise UsageError(f"{path}: a byte of the release has changed; get an intact copy")
    return Release(manifest, content[: len(content) - len(rest)], signature, packed)


def is_release(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def _split(content: bytes) -> tuple[bytes, bytes]:
    end = _LENGTH.size + _LENGTH.unpack_from(content)[0]
    return content[_LENGTH.size : end], content[end:]


class Source:
    """Has a release for each logger: from a file, or else from the installed package."""

    def __init__(
        self,
        key: rsa.RSAPrivateKey | None,
        given: Release | None,
        step_back: bool,
        drops_page: bool = False,
    ) -> None:
        """One that `drops_page` is smaller, and so makes room for the whole one to follow."""
        if key and given:
            try:
                public = key.public_key()
                public.verify(given.signature, given.signed, padding.PKCS1v15(), hashes.SHA256())
            except InvalidSignature:
                raise UsageError("the release was not signed with this key, or has been changed")
        self._key = key
        self._given = given
        self._step_back = step_back
        self._drops_page = drops_page
        self._packs: dict[tuple[str, bool], bytes] = {}

    def release_for(self, board: str, with_page: bool, last_number: int = 0) -> Release:
        """Its number is the time; or, after a PC whose clock was ahead, the logger's next."""
        number = max(int(time.time()), last_number + 1)
        if self._given and not (self._key and self._step_back):
            return self._given
        assert self._key
        if self._given:
            return sign(self._given.manifest, self._given.pack, self._key, number, True)
        with_page = with_page and not self._drops_page
        kind = BOARDS[board].port, with_page
        if kind not in self._packs:
            self._packs[kind] = bundle.build_pack(board, bundle.packed_modules(board, with_page))
        manifest = describe(self._packs[kind], board, with_page) | {"drops_page": self._drops_page}
        return sign(manifest, self._packs[kind], self._key, number, self._step_back)
