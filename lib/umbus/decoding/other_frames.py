"""Handles all frames but sound replies with variable records.

Those are broken frames, the master's frames, alarms, application errors and the fixed structure.
"""

from umbus.decoding.flags import add_status_flags
from umbus.decoding.frame import identification
from umbus.decoding.values import reverse, to_hex
from umbus.errors import DecodeError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.decoding import Telegram

_SHORT_START = 0x10
_LONG_START = 0x68
_STOP = 0x16
_LEAST_LENGTH = 3  # C, A and CI

_APPLICATION_ERRORS = {
    0x00: "unspecified",
    0x01: "unknown_ci",
    0x02: "buffer_overflow",
    0x03: "too_many_records",
    0x04: "cut_short",
    0x05: "too_many_difes",
    0x06: "too_many_vifes",
    0x08: "busy",
    0x09: "too_many_readouts",
    0x10: "unfinished",
    0x11: "no_function",
    0x12: "no_data",
    0x13: "routing",
    0x14: "access_denied",
    0x15: "bad_parameter",
    0x16: "bad_size",
    0x17: "bad_structure",
    0x20: "security",
    0x21: "security",
    0x22: "security",
}

# The fixed structure of CI 73 and 77
_FIXED_SIZE = 16
_CI_MSB_FIRST = 0x77

# In its status byte
_BINARY = 0x01
_STORED = 0x02
_FLAG_BITS = 0xFC

# Its 16 media as the variable structure's device types. A to E also mean "mode 2", MSB first.
_DEVICE_TYPES = (0, 1, 2, 3, 4, 5, 6, 7, 8, 0x0F, 3, 4, 6, 7, 8, 0x0F)
_MODE_2_MEDIA = range(0xA, 0xF)

_UNIT_BITS = 0x3F
_HISTORIC_COUNTER_1 = 0x3E  # in the place of a unit
# Nine units each, rising by tens from Wh, kJ, W, kJ/h, ml and ml/h: the VIF of each first one.
_FIRST_SCALED_UNIT = 0x02
_SCALED_VIFS = (0x03, 0x0B, 0x2B, 0x33, 0x10, 0x38)
_OTHER_VIFS = {0x38: b"\x64", 0x39: b"\x6e", 0x3F: b"\xfd\x3a"}  # °C, HCA units, no unit

# In the variable structure
_DIF_INT_32 = 0x04
_DIF_BCD_8 = 0x0C
_DIF_STORAGE_1 = 0x40
_EXTENDED = 0x80
_RESERVED_VIF = b"\x6f"
_VIFE_TIMES_1000 = b"\xfd"
_VIFE_NO_ERROR = b"\x00"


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
    """Returns those of the fields C, A and CI that a sound frame has."""
    return dict(zip(("control", "address", "ci"), _content(frame)))


def _content(frame: bytes) -> bytes:
    """Returns the bytes from the C field up to the checksum."""
    return frame[4:-2] if frame[0] == _LONG_START else frame[1:-2]


def _expect(frame: bytes, at: int, value: int, name: str) -> None:
    if at >= len(frame) or frame[at] != value:
        found = frame[at : at + 1].hex().upper() or "the end"
        raise DecodeError("offset %d: expected %s %02X, found %s" % (at, name, value, found))


def read_reply(telegram: "Telegram", ci: int, content: str, model: bytes) -> tuple[bytes, bytes]:
    """Reads a body that is not made of records. Returns the records and the model for its layout.

    Only the fixed structure gives any records.
    """
    body = telegram.body
    if content == "fixed" and len(body) == _FIXED_SIZE:
        return _read_fixed(telegram, ci)
    if content == "alarm":
        telegram.details["alarm"] = to_hex(body)
        if any(body):
            telegram.add_flag("alarm")
    elif content == "application_error":
        name = _APPLICATION_ERRORS.get(body[0] if body else 0, "")
        telegram.add_flag("application_error")
        telegram.error, telegram.raw = "application error " + name, body
    else:
        telegram.error, telegram.raw = "offset 6: unknown CI %02X" % ci, body
    return b"", model


def _read_fixed(telegram: "Telegram", ci: int) -> tuple[bytes, bytes]:
    """Reads the header's fields, and rewrites the two counters as records."""
    data = telegram.body
    access_number, status, first_unit, second_unit = data[4:8]
    medium = first_unit >> 6 | second_unit >> 6 << 2
    identity, first, second = data[:4], data[8:12], data[12:]
    if ci == _CI_MSB_FIRST or medium in _MODE_2_MEDIA:
        identity, first, second = reverse(identity), reverse(first), reverse(second)

    dif = _DIF_INT_32 if status & _BINARY else _DIF_BCD_8
    if status & _STORED:
        dif |= _DIF_STORAGE_1
    body = b""
    for unit, counter in ((first_unit, first), (second_unit, second)):
        if unit & _UNIT_BITS == _HISTORIC_COUNTER_1:
            dif, unit = dif | _DIF_STORAGE_1, first_unit
        body += bytes((dif,)) + _vifs(unit & _UNIT_BITS) + counter
    telegram.id, telegram.body = identification(identity), body
    telegram.access_number, telegram.status = access_number, status
    add_status_flags(telegram, status & _FLAG_BITS)
    return body, bytes((_DEVICE_TYPES[medium],))


def _vifs(unit: int) -> bytes:
    quantity, exponent = divmod(unit - _FIRST_SCALED_UNIT, 9)
    if not 0 <= quantity < len(_SCALED_VIFS):
        return _OTHER_VIFS.get(unit, _RESERVED_VIF)
    vif = _EXTENDED | _SCALED_VIFS[quantity] + exponent % 3
    return bytes((vif,)) + _VIFE_TIMES_1000 * (exponent // 3) + _VIFE_NO_ERROR
