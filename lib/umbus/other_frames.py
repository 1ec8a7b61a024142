"""Frames that are no sound reply: what is wrong, or what they hold. It loads only when met."""

from umbus.errors import DecodeError

_SHORT_START = 0x10
_LONG_START = 0x68
_STOP = 0x16
_LEAST_LENGTH = 3  # C, A and CI


def check(frame: bytes) -> None:
    """Raises DecodeError at the first byte of the framing that is wrong, if there is one."""
    if frame == b"\xe5":
        return
    length = 2
    if not frame or frame[0] != _SHORT_START:
        length = frame[1] if len(frame) > 1 else 0
        _expect(frame, 0, _LONG_START, "start")
        _expect(frame, 2, length, "length")
        _expect(frame, 3, _LONG_START, "start")
        _expect(frame, 1, max(length, _LEAST_LENGTH), "length from")
    content = _content(frame)
    if len(content) != length:
        raise DecodeError("offset 1: length says %d bytes, %d follow" % (length, len(content)))
    _expect(frame, len(frame) - 1, _STOP, "stop")
    _expect(frame, len(frame) - 2, sum(content) & 0xFF, "checksum")


def link_fields(frame: bytes) -> dict:
    """Those of C, A and CI that a sound frame has."""
    return dict(zip(("control", "address", "ci"), _content(frame)))


def _content(frame: bytes) -> bytes:
    """From the C field up to the checksum."""
    return frame[4:-2] if frame[0] == _LONG_START else frame[1:-2]


def _expect(frame: bytes, at: int, value: int, name: str) -> None:
    if at >= len(frame) or frame[at] != value:
        found = frame[at : at + 1].hex().upper() or "the end"
        raise DecodeError("offset %d: expected %s %02X, found %s" % (at, name, value, found))
