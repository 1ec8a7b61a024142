"""What the decoder does differently under CPython. A board never loads this module."""

import functools
from collections.abc import Callable, Iterator

from umbus import records, values


class Record(records.Record):
    """A record that remembers headers, since a meter sends the same ones each time.

    A board has more time than RAM, and works each one out again.
    """

    _json: list[str]

    def _describe(self, header: bytes, dialect: tuple) -> None:
        self.__dict__ = _description(header, dialect).copy()

    def to_json(self) -> str:
        """The same text as a board gives, from pieces that were made with the description."""
        if self.error:
            return super().to_json()
        start, middle, end = self._json
        value = self._text if self.is_number else values.to_json(self._text)
        return f"{start}{self.key}{middle}{value}{end}"


@functools.lru_cache(maxsize=1024)
def _description(header: bytes, dialect: tuple) -> dict:
    record = object.__new__(records.Record)
    record._describe(header, dialect)
    description = vars(record).copy()
    record.is_number, record.key, record._text = True, "\0", "\0"
    return description | {"_json": record.to_json().split("\0")}


def join(items: Callable[[], Iterator[str]]) -> str:
    """A board goes through the items twice, the first time to reserve their room."""
    return "".join(items())


class aes:  # noqa: N801
    """As much of MicroPython's `cryptolib.aes` as decrypting CBC takes."""

    def __init__(self, key: bytes, mode: int, vector: bytes) -> None:
        try:
            from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
        except ImportError:
            raise ValueError("encrypted: needs the package cryptography")
        self.decrypt = Cipher(algorithms.AES(key), modes.CBC(vector)).decryptor().update
