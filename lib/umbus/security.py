"""Tells encryption from junk in the configuration word, and decrypts security mode 5."""

from umbus import records

try:
    from cryptolib import aes
except ImportError:
    from umbus.cpython import aes

const = int  # see values.py

_AES_CBC_MODE = const(5)
_ALL_BLOCKS = const(0xF0)
_CRYPTOLIB_CBC = const(2)


def decrypt(header: bytes, body: bytes, key: bytes | None) -> bytes:
    """The body as plain records. ValueError says why it has to stay as it is."""
    mode, size = header[-1] & 31, header[-2] & 0xF0
    if mode in b"\x01\x02\x03\x07\x08\x09\x0a\x0d":
        raise ValueError("encrypted in unsupported mode %d" % mode)
    if size == _ALL_BLOCKS:
        size = len(body) & ~15
    if mode != _AES_CBC_MODE or not size:
        return body
    # Ciphertext often passes for records, so that alone never proves a body plain. It takes a
    # second sign: the blocks do not fit, or a gateway has left the check bytes in the clear.
    if (size > len(body) or body[:2] == b"\x2f\x2f") and not records.walk(body)[2]:
        return body
    if size > len(body) or len(header) < 12:
        raise ValueError("encrypted, and incomplete")
    if len(key or b"") != 16:
        raise ValueError("encrypted: needs a 16-byte key")
    vector = header[4:6] + header[:4] + header[6:8] + header[8:9] * 8
    plain = aes(key, _CRYPTOLIB_CBC, vector).decrypt(body[:size])
    if plain[:2] != b"\x2f\x2f":
        raise ValueError("encrypted: wrong key")
    return plain + body[size:]
