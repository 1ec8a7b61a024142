"""Tells encryption from junk in the configuration word, and decrypts security mode 5."""

from umbus.decoding.structure import walk

try:
    from cryptolib import aes
except ImportError:
    from umbus.cpython import aes

# In the configuration word, which ends the header
_MODE_BITS = 0x1F
_SIZE_BITS = 0xF0  # the number of encrypted blocks, so in place the number of bytes
_ALL_BLOCKS = 0xF0

_AES_CBC_MODE = 5
_UNSUPPORTED_MODES = (1, 2, 3, 4, 7, 8, 9, 10, 13, 15)  # any further mode is reserved
_KNOWN_JUNK = (b"\xff\xff", b"\x27\xb6")

# In a DIF
_FUNCTION_BITS = 0x30
_STORAGE_BIT = 0x40
_FEWEST_BEFORE_A_BLOCK = 4  # ciphertext soon has a byte that begins a manufacturer block
_PROOF_RECORDS = 6

_LONG_HEADER_SIZE = 12
_BLOCK_SIZE = 16
_CHECK_BYTES = b"\x2f\x2f"
_CRYPTOLIB_CBC = 2


def decrypt(header: bytes, body: bytes, key: bytes | None) -> bytes:
    """Returns the body as plain records, or raises ValueError with the reason why it cannot."""
    mode, size = header[-1] & _MODE_BITS, header[-2] & _SIZE_BITS
    if size == _ALL_BLOCKS:
        size = len(body) // _BLOCK_SIZE * _BLOCK_SIZE
    is_suspect = mode not in (0, _AES_CBC_MODE) and header[-2:] not in _KNOWN_JUNK
    if mode in _UNSUPPORTED_MODES or is_suspect and not (_is_plain(body, size) or _is_usual(body)):
        raise ValueError("encrypted in unsupported mode %d" % mode)
    if mode != _AES_CBC_MODE or not size or _is_plain(body, size):
        return body
    if size > len(body) or len(header) < _LONG_HEADER_SIZE:
        raise ValueError("encrypted, and incomplete")
    if not key or len(key) != _BLOCK_SIZE:
        raise ValueError("encrypted: needs a 16-byte key")
    identity, maker, model, access_number = header[:4], header[4:6], header[6:8], header[8:9]
    vector = maker + identity + model + access_number * 8
    plain = aes(key, _CRYPTOLIB_CBC, vector).decrypt(body[:size])
    if not plain.startswith(_CHECK_BYTES):
        raise ValueError("encrypted: wrong key")
    return plain + body[size:]


def _is_usual(body: bytes) -> bool:
    """Tells whether the records are such as old meters send, and random bytes hardly ever are."""
    spans, end, error, _ = walk(body)
    if error or not spans:
        return not body
    if body[spans[0][0]] & _STORAGE_BIT or end < len(body) and len(spans) < _FEWEST_BEFORE_A_BLOCK:
        return False
    # Instantaneous, with at most one extension byte, and of a fixed size that is not 0.
    usual = sum(
        not body[start] & _FUNCTION_BITS and data - start <= 3 and 0 < stop - data <= 8
        for start, data, stop in spans
    )
    return 3 * usual >= 2 * len(spans) or usual >= _PROOF_RECORDS


def _is_plain(body: bytes, encrypted_size: int) -> bool:
    # Ciphertext often passes for records, so that alone never proves a body plain. It takes a
    # second sign: the blocks do not fit, or a gateway has left the check bytes in the clear.
    if encrypted_size <= len(body) and not body.startswith(_CHECK_BYTES):
        return False
    _, _, error, _ = walk(body)
    return not error
