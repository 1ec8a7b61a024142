"""Holds a logged reading, and takes its read-out apart. See docs/flash-log.md.

A read-out holds the address and the frames, less the bytes that follow from the others.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

# What may follow a read-out's last telegram. No telegram has an L of 0.
CUT_SHORT = b"\0\1"  # by the telegram cap
NOT_CUT_SHORT = b"\0\0"  # said only of one that has as many telegrams as the default cap
DEFAULT_CAP = 16

_LONG_START = 0x68
_STOP = 0x16


class Reading:
    """One read-out as it was logged. `time_s` is Unix time, or None if it could not be known."""

    bookmark: "Any" = None  # see `Log.look_up`
    time_flags: tuple[str, ...] = ()

    def __init__(self, log: str, seq: int, time_s: int | None, readout: bytes) -> None:
        self.log = log
        self.seq = seq
        self.time_s = time_s
        self.readout = readout

    def address(self) -> str:
        return address_of(self.readout)

    def frames(self) -> list[bytes]:
        return list(each_frame(self.readout))


def address_of(readout: bytes) -> str:
    return readout[1 : 1 + readout[0]].decode()


def each_frame(readout: bytes) -> "Iterator[bytes]":
    """Yields a read-out's telegrams as the whole frames that the meter has sent."""
    at = 1 + readout[0]
    while at < len(readout) and readout[at]:
        start = at + 1
        at = start + readout[at]
        yield frame_around(readout[start:at])


def only_frame(readout: bytes) -> bytes:
    """Returns the one frame of a read-out, or nothing if there are several."""
    start = 2 + readout[0]
    end = start + readout[start - 1]
    return b"" if end < len(readout) and readout[end] else frame_around(readout[start:end])


def ending_of(readout: bytes) -> tuple[int, bytes]:
    """Returns the number of telegrams, and what follows them."""
    count, at = 0, 1 + readout[0]
    while at < len(readout) and readout[at]:
        count, at = count + 1, at + 1 + readout[at]
    return count, readout[at:]


def frame_around(body: bytes) -> bytes:
    """Makes a long frame of the bytes from its C field to the end of its data."""
    start = struct.pack("4B", _LONG_START, len(body), len(body), _LONG_START)
    return b"".join((start, body, struct.pack("BB", sum(body) & 0xFF, _STOP)))
