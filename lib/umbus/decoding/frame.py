"""Checks a frame, and splits a reply into its CI field, header and body."""

from binascii import hexlify

from umbus.decoding.values import reverse
from umbus.errors import DecodeError

_LONG_START = 0x68
_STOP = 0x16
_FROM_MASTER = 0x40
_FRAMING_SIZE = 6  # what the length leaves out
_LEAST_LENGTH = 3  # C, A and CI

# Offsets in a long frame
_C_AT = 4
_CI_AT = 6
_HEADER_AT = 7

_CI_MSB_FIRST = 0x76
_LEAST_SIZE_WITH_HEADER = 21
_FIXED_STRUCTURE_SIZE = 25
_CI_FIXED = 0x73
_CI_FIXED_MSB_FIRST = 0x77

# By CI field: the offsets of a secondary address's bytes, in the order in which it is written.
_LSB_FIRST = b"\x0a\x09\x08\x07\x0b\x0c\x0d\x0e"
_MSB_FIRST = b"\x07\x08\x09\x0a\x0c\x0b\x0d\x0e"
_ADDRESS_OFFSETS = {
    0x6F: _LSB_FIRST,
    0x72: _LSB_FIRST,
    0x73: _LSB_FIRST,
    0x76: _MSB_FIRST,
    0x77: _MSB_FIRST,
}

_MOST_MAKERS = 16
_MAKERS: dict[int, str] = {}  # by code, so that all meters of a maker share one str

# By CI field: what the body holds, and the size of the header before it.
CONTENTS = {
    0x6E: ("application_error", 4),
    0x6F: ("application_error", 12),
    0x70: ("application_error", 0),
    0x71: ("alarm", 0),
    0x72: ("records", 12),
    0x73: ("fixed", 0),
    0x74: ("alarm", 4),
    0x75: ("alarm", 12),
    0x76: ("records", 12),
    0x77: ("fixed", 0),
    0x78: ("records", 0),
    0x7A: ("records", 4),
}


def checked(frame: bytes) -> bytes:
    """Returns a sound frame or an acknowledgement as `bytes`, or raises DecodeError."""
    if type(frame) is not bytes:
        if isinstance(frame, str):
            raise DecodeError("expected bytes, not text")
        frame = bytes(frame)
    length = len(frame) - _FRAMING_SIZE
    if length >= _LEAST_LENGTH and frame[-1] == _STOP:
        if frame[0] == frame[3] == _LONG_START and frame[1] == frame[2] == length:
            # Taking the framing off the sum spares a copy of the frame.
            checksum = frame[-2]
            if (sum(frame) - 2 * (_LONG_START + length) - checksum - _STOP) & 0xFF == checksum:
                return frame
    from umbus.decoding.other_frames import check

    check(frame)
    return frame


def is_reply(frame: bytes) -> bool:
    """Tells whether a sound frame comes from a meter and has a CI field."""
    return frame[0] == _LONG_START and not frame[_C_AT] & _FROM_MASTER


def split(frame: bytes) -> tuple[int, str, bytes, bytes]:
    """Returns a reply's CI field, its content as in CONTENTS or "unknown", header and body.

    The header comes least significant bytes first, whatever the CI.
    """
    ci = frame[_CI_AT]
    content, size = CONTENTS.get(ci, ("unknown", 0))
    body_at = _HEADER_AT + size
    if body_at > len(frame) - 2:
        raise DecodeError("offset 7: header needs %d bytes" % size)
    header = frame[_HEADER_AT:body_at]
    if ci == _CI_MSB_FIRST:
        identity, maker, configuration = header[:4], header[4:6], header[10:]
        header = reverse(identity) + reverse(maker) + header[6:10] + reverse(configuration)
    return ci, content, header, frame[body_at:-2]


def decrypted(header: bytes, body: bytes, key: bytes | None) -> bytes:
    """Returns the body in the clear, or raises ValueError with the reason why it cannot."""
    if not header or not header[-1]:  # the byte of the configuration word that has the mode
        return body
    from umbus.decoding import security

    return security.decrypt(header, body, key)


def identification(data: bytes) -> str:
    """Returns the id in the first four bytes, as 8 hex characters."""
    return "%04X%04X" % (data[3] << 8 | data[2], data[1] << 8 | data[0])


def manufacturer_name(code: int) -> str:
    """Returns the three letters of a 16-bit manufacturer code."""
    name = _MAKERS.get(code)
    if not name:
        name = "%c%c%c" % (64 + (code >> 10 & 31), 64 + (code >> 5 & 31), 64 + (code & 31))
        if len(_MAKERS) < _MOST_MAKERS:
            _MAKERS[code] = name
    return name


def secondary_address(frame: bytes) -> str:
    """Returns the 16 characters that a header names, with F for what it lacks, or else ""."""
    offsets = _ADDRESS_OFFSETS.get(frame[_CI_AT]) if len(frame) >= _LEAST_SIZE_WITH_HEADER else None
    if not offsets:
        return ""
    if len(frame) == _FIXED_STRUCTURE_SIZE and frame[_CI_AT] in (_CI_FIXED, _CI_FIXED_MSB_FIRST):
        offsets = offsets[:4]  # it has only the id
    digits = hexlify(bytes([frame[at] for at in offsets])).upper()
    return (digits + b"FFFFFFFF")[:16].decode()
