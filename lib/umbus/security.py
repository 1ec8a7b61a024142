"""Tells encryption from junk in the configuration word, and decrypts security mode 5."""

from umbus.layout import find_layout
from umbus.runtime import ON_MICROPYTHON, const

_AES_CBC = const(5)
_ALL_BLOCKS = const(15)
_CRYPTOLIB_CBC = const(2)


def decrypt(header: bytes, body: bytes, key: bytes | None) -> bytes:
    """The body as plain records. ValueError says why it has to stay as it is."""
    mode, blocks = header[-1] & 31, header[-2] >> 4
    if mode in (1, 2, 3, 7, 8, 9, 10, 13):
        raise ValueError("encrypted in unsupported mode %d" % mode)
    size = len(body) & ~15 if blocks == _ALL_BLOCKS else blocks * 16
    if mode != _AES_CBC or not size:
        return body
    # Ciphertext often passes for records, so that alone never proves a body plain. It takes a
    # second sign: the blocks do not fit, or a gateway has left the check bytes in the clear.
    if (size > len(body) or body[:2] == b"\x2f\x2f") and not find_layout(body).error:
        return body
    if size > len(body):
        raise ValueError("encrypted, and cut short")
    if len(header) < 12:
        raise ValueError("encrypted, with no address to decrypt it by")
    if not isinstance(key, (bytes, bytearray)) or len(key) != 16:
        raise ValueError("encrypted: needs the meter's 16-byte key")
    vector = header[4:6] + header[:4] + header[6:8] + header[8:9] * 8
    plain = _aes_cbc_decrypt(key, vector, body[:size])
    if plain[:2] != b"\x2f\x2f":
        raise ValueError("encrypted: wrong key")
    return plain + body[size:]


def _aes_cbc_decrypt(key: bytes, vector: bytes, data: bytes) -> bytes:
    try:
        if ON_MICROPYTHON:
            from cryptolib import aes

            return aes(key, _CRYPTOLIB_CBC, vector).decrypt(data)
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
    except ImportError:
        raise ValueError('encrypted: pip install "umbus[crypto]"')
    return Cipher(algorithms.AES(key), modes.CBC(vector)).decryptor().update(data)
