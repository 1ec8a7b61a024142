"""Wired M-Bus for MicroPython and CPython. Importing it loads the decoder, and not the master."""

from umbus import meters
from umbus.errors import DecodeError, Error
from umbus.telegram import HEADER, Telegram

if False:  # see telegram.py
    from collections.abc import Callable, Iterable, Iterator

__all__ = ("Error", "decode", "decode_each", "decode_readout")

const = int  # see values.py

_LONG_START = const(0x68)
_STOP = const(0x16)
_FROM_MASTER = const(0x40)


def decode(frame: bytes, key: bytes | None = None) -> Telegram:
    """Decodes one whole frame, or raises DecodeError. `key` is the meter's 16-byte AES key."""
    if isinstance(frame, str):
        raise DecodeError("expected bytes, not text")
    telegram = Telegram()
    data = b"" if frame == b"\xe5" else _unwrap(bytes(frame))
    if len(data) < 3 or data[0] & _FROM_MASTER:
        telegram.details = dict(zip(("control", "address", "ci"), data))
        return telegram
    try:
        telegram._read(data[2], data[3:], key)
    except ValueError as error:
        telegram.error = str(error)
    if profile := meters.find_profile(telegram.manufacturer):
        profile.PROFILE.apply(telegram)
    return telegram


def decode_each(
    frames: "Iterable[bytes]", key: bytes | None = None, keep: "Callable" = list
) -> "Iterator[Telegram]":
    """The telegrams of a read-out, with keys unique across them. A bad one only has `error`.

    With `keep=iter` the records take no heap, and must be gone through once, before the next.
    """
    taken: dict[str, int] = {}
    for frame in frames:
        try:
            page = decode(frame, key)
        except Error as error:
            page = Telegram()
            page.error, page.raw = str(error), frame
        page._records = keep(page._build(taken))
        yield page


def decode_readout(frames: "Iterable[bytes]", key: bytes | None = None) -> Telegram:
    """A read-out as one telegram, with the first header and the first error that it has."""
    whole = Telegram()
    for page in decode_each(frames, key):
        for name in HEADER + ("error",):
            if getattr(whole, name) is None:
                setattr(whole, name, getattr(page, name))
        for name in page.flags:
            whole._flag(name, name in page.faults)
        whole.records.extend(page.records)
        whole.details.update(page.details)
        whole.manufacturer_data += page.manufacturer_data
        whole.more_records_follow = page.more_records_follow
        whole.raw += page.raw
    return whole


def _unwrap(frame: bytes) -> bytes:
    """Checks a short, control or long frame, and returns its bytes from C up to the checksum."""
    start, size = 1, 2
    if frame[:1] != b"\x10":
        start, size = 4, sum(frame[1:2])
        _expect(frame, 0, _LONG_START, "start")
        _expect(frame, 2, size, "length")
        _expect(frame, 3, _LONG_START, "start")
        _expect(frame, 1, max(size, 3), "length from")
    data = frame[start:-2]
    if len(data) != size:
        raise DecodeError("offset 1: length says %d bytes, %d follow" % (size, len(data)))
    _expect(frame, start + size + 1, _STOP, "stop")
    _expect(frame, start + size, sum(data) & 255, "checksum")
    return data


def _expect(frame: bytes, index: int, value: int, name: str) -> None:
    found = frame[index : index + 1]
    if found != bytes((value,)):
        text = found.hex().upper() or "the end"
        raise DecodeError("offset %d: expected %s %02X, found %s" % (index, name, value, text))
