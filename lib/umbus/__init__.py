"""Wired M-Bus for MicroPython and CPython. Importing it loads the decoder, and not the master."""

from umbus import records
from umbus.cache import LAYOUTS, unload
from umbus.decoding import Telegram, read_telegram
from umbus.decoding.frame import checked
from umbus.errors import DecodeError, Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

__all__ = (
    "DecodeError",
    "Error",
    "Telegram",
    "decode",
    "decode_each",
    "decode_readout",
    "forget_layouts",
    "forget_tables",
    "records",
)


def decode(frame: bytes, key: bytes | None = None) -> Telegram:
    """Decodes one whole frame, or raises DecodeError. `key` is the meter's 16-byte AES key."""
    return read_telegram(checked(frame), key, list)


def decode_each(
    frames: "Iterable[bytes]", key: bytes | None = None, keep: "Callable" = list
) -> "Iterator[Telegram]":
    """Decodes the telegrams of a read-out, with keys that are unique across them.

    A bad frame gives a telegram with only `error` and `raw`. With `keep=iter`, a telegram's
    `records` builds one record at a time, and can be gone through once.
    """
    first_keys = numbering = None
    for frame in frames:
        try:
            page = read_telegram(checked(frame), key, keep)
        except Error as error:
            page = Telegram(keep)
            page.error, page.raw = str(error), frame
        if first_keys is None:  # the first telegram's layout has its keys numbered already
            first_keys = page.layout.natural_keys
        else:
            if not numbering:
                from umbus.decoding.numbering import Numbering

                numbering = Numbering(first_keys)
            keys = tuple(map(numbering.unique, page.layout.natural_keys))
            if keys != page.keys:
                page.keys = keys
        yield page


def decode_readout(frames: "Iterable[bytes]", key: bytes | None = None) -> Telegram:
    """Decodes a read-out as one telegram, with the first header and the first error that it has."""
    from umbus.decoding.record import Readout

    return Readout(decode_each(frames, key))


def forget_layouts() -> None:
    """Gives back the heap that the layouts take. Each is made again when it is next needed."""
    LAYOUTS.clear()


def forget_tables() -> None:
    """Unloads the code that works out layouts and labels. It is loaded again when needed."""
    unload("umbus.analysis")
