"""What CPython lacks of MicroPython. A board never loads this module."""


class aes:  # noqa: N801
    """As much of MicroPython's `cryptolib.aes` as decrypting CBC takes."""

    def __init__(self, key: bytes, mode: int, vector: bytes) -> None:
        try:
            from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
        except ImportError:
            raise ValueError("encrypted: needs the package cryptography")
        self.decrypt = Cipher(algorithms.AES(key), modes.CBC(vector)).decryptor().update
