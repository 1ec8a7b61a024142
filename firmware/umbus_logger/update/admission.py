"""Reads the head of a release, and refuses with ValueError one that is not for this logger."""

import hashlib
import json
import sys

from umbus_logger import VERSION
from umbus_logger.store.checksums import FORMAT_VERSION
from umbus_logger.system import files
from umbus_logger.system.release import UPDATE_KEY_PATH
from umbus_logger.update import progress

_MAGIC = b"UMBR"
_EXPONENT = 65537
_SHA256_INFO = (  # RFC 8017, 9.2
    b"\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20"
)
_LEAST_KEY_BYTES = 256


def open_head(piece: bytes) -> dict:
    """Checks the signature, and only then parses the manifest. It adds `head_bytes` to that."""
    if not piece.startswith(_MAGIC):
        raise ValueError("this is no release; make one with `umbus update --output`")
    signed_end = len(_MAGIC) + 2 + _length_at(piece, len(_MAGIC))
    head_bytes = signed_end + 2 + _length_at(piece, signed_end)
    signature = piece[signed_end + 2 : head_bytes]
    if not signature:
        raise ValueError("the release has no signature; make it with `umbus update --key`")
    if not _is_signed(piece[:signed_end], signature):
        raise ValueError(
            "the signature is wrong: the release was changed, or signed with another key than "
            "this logger's"
        )
    manifest = json.loads(piece[len(_MAGIC) + 2 : signed_end])
    manifest["head_bytes"] = head_bytes
    return manifest


def check_fit(manifest: dict, board_name: str, config: dict, is_by_page: bool) -> None:
    """Refuses a release that this board, its MicroPython or its loader cannot run."""
    # Frozen modules win over a pack, so a pack that is mounted may still not be what runs.
    if not getattr(files, "__file__", "").startswith("/pack/"):
        raise ValueError("this logger's code is frozen into its image, and changes only with that")
    if board_name not in manifest["boards"]:
        boards = ", ".join(manifest["boards"])
        raise ValueError(f"the release is for {boards}, and this board is a {board_name}")
    running, needed = list(sys.implementation.version[:2]), manifest["micropython"]
    if running < needed:
        raise ValueError(
            "the release needs MicroPython %d.%d, and this board has %d.%d; install it over USB"
            % tuple(needed + running)
        )
    if sys.implementation._mpy & 0xFF != manifest["mpy"]:
        raise ValueError("the release is compiled for another MicroPython; install both over USB")
    if __import__("umbus_loader").VERSION < manifest["loader"]:
        raise ValueError("the release needs a newer loader; install it with `umbus deploy`")
    if progress.needs_page(config) and not manifest["has_page"]:
        if is_by_page or not manifest["drops_page"]:
            raise ValueError("the release lacks the page, which this logger serves")


def check_age(manifest: dict, last_number: int) -> None:
    """Refuses a release that is not newer than the running one.

    A step back needs a new number too, or a copy of its file could undo every later update.
    """
    version = manifest["version"]
    if manifest["build"] == progress.running_build():
        raise ValueError("this logger runs that release already")
    is_older = _order(version) < _order(VERSION) and not manifest["step_back"]
    if is_older or manifest["release"] <= last_number:
        how = "older than" if is_older else "signed earlier than"
        raise ValueError(
            f"the release {version} is {how} the {VERSION} that runs; "
            "to go back to it, sign it with `umbus update --step-back`"
        )
    if manifest["log_format"] < FORMAT_VERSION:
        raise ValueError(f"the release {version} cannot read this logger's log")


def _is_signed(message: bytes, signature: bytes) -> bool:
    """Verifies RSA with PKCS #1 v1.5. It compares whole blocks, as parsing one invites forgery."""
    key = files.read_bytes(UPDATE_KEY_PATH)
    modulus, number = int.from_bytes(key, "big"), int.from_bytes(signature, "big")
    if len(key) < _LEAST_KEY_BYTES or len(signature) != len(key) or number >= modulus:
        return False
    ending = b"\0" + _SHA256_INFO + hashlib.sha256(message).digest()
    block = b"\0\x01" + b"\xff" * (len(key) - 2 - len(ending)) + ending
    return pow(number, _EXPONENT, modulus) == int.from_bytes(block, "big")


def _length_at(piece: bytes, at: int) -> int:
    return int.from_bytes(piece[at : at + 2], "little")


def _order(version: str) -> list[int]:
    """Gives a version's numbers, to compare them. "0.2.1rc1" ranks with "0.2.1"."""
    parts = version.split(".")[:3]
    return [int(part[: len(part) - len(part.lstrip("0123456789"))] or 0) for part in parts]
