"""The owner's key: RSA, since that is what a board can check with what its image has."""

import getpass
import os
import sys
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, PublicFormat

from umbus_tools.errors import UsageError

_EXPONENT = 65537
_NEW_BITS = 3072
_LEAST_BITS, _MOST_BITS = 2048, 4096  # a longer signature would not fit into the first piece
_MOST_FILE_BYTES = 65536
_OWNER_ONLY = 0o600


def create(path: Path) -> Path:
    """Returns where the public half is. It never replaces a key: loggers may depend on that."""
    public_path = path.with_name(path.name + ".pub")
    for each in (path, public_path):
        if each.exists():
            raise UsageError(f"{each} exists, and loggers may depend on it; choose another name")
    key = rsa.generate_private_key(_EXPONENT, _NEW_BITS)
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, serialization.NoEncryption())
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, _OWNER_ONLY)) as file:
        file.write(private)
    public = key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    public_path.write_bytes(public)
    return public_path


def load_private(path: Path) -> rsa.RSAPrivateKey:
    content = _read(path)
    if b"PUBLIC KEY" in content:
        raise UsageError(f"{path} is the public half, which cannot sign; give the other file")
    passphrase = None
    if b"ENCRYPTED" in content:
        passphrase = secret("UMBUS_KEY_PASSPHRASE", f"Passphrase of {path}").encode()
    try:
        key = serialization.load_pem_private_key(content, passphrase)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if passphrase is not None and not key:
        raise UsageError(f"{path}: the passphrase is wrong")
    if not isinstance(key, rsa.RSAPrivateKey) or not _is_usable(key.public_key()):
        raise _unusable(path)
    return key


def board_file(path: Path) -> bytes:
    """What a board gets of either half: the modulus."""
    content = _read(path)
    if b"PRIVATE KEY" in content:
        return modulus(load_private(path).public_key())
    try:
        key = serialization.load_pem_public_key(content)
    except (ValueError, UnsupportedAlgorithm):
        raise _unusable(path)
    if not isinstance(key, rsa.RSAPublicKey) or not _is_usable(key):
        raise _unusable(path)
    return modulus(key)


def modulus(key: rsa.RSAPublicKey) -> bytes:
    return key.public_numbers().n.to_bytes((key.key_size + 7) // 8, "big")


def secret(variable: str, title: str) -> str:
    """Never from the command line, which others can see."""
    if variable in os.environ:
        return os.environ[variable]
    if not sys.stdin.isatty():
        raise UsageError(f"{title}: set {variable} to it, or run this in a terminal")
    try:
        return getpass.getpass(title + ": ")
    except EOFError:
        raise UsageError(f"{title}: none was given")


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MOST_FILE_BYTES)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}")


def _is_usable(key: rsa.RSAPublicKey) -> bool:
    return key.public_numbers().e == _EXPONENT and _LEAST_BITS <= key.key_size <= _MOST_BITS


def _unusable(path: Path) -> UsageError:
    return UsageError(
        f"{path} is no RSA key of {_LEAST_BITS} to {_MOST_BITS} bits in PEM; "
        "make one with `umbus update --new-key FILE`"
    )
