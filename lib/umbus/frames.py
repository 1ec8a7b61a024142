"""From the bytes of a frame to a telegram: the link layer's checks, the CI field and the header."""

from umbus.codes import APPLICATION_ERRORS, look_up
from umbus.errors import DecodeError
from umbus.header import manufacturer_name, medium_name
from umbus.layout import find_layout
from umbus.meters import find_profile
from umbus.runtime import const
from umbus.telegram import Telegram
from umbus.values import hex_digits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

_SHORT_START = const(0x10)
_LONG_START = const(0x68)
_STOP = const(0x16)
_FROM_MASTER = const(0x40)
_CI_AT = const(6)
_VARIABLE_MSB_FIRST = const(0x76)
_MORE_RECORDS_FOLLOW = const(0x1F)
_LONG_HEADER = const(12)

_APPLICATION_ERROR_CIS = (0x6E, 0x6F, 0x70)
_ALARM_CIS = (0x71, 0x74, 0x75)
_FIXED_CIS = (0x73, 0x77)
HEADER_SIZES = {
    0x6E: 4, 0x6F: 12, 0x70: 0,
    0x71: 0, 0x74: 4, 0x75: 12,
    0x72: 12, 0x76: 12, 0x78: 0, 0x7A: 4,
}  # fmt: skip


def decode(frame: bytes, key: bytes | None = None) -> Telegram:
    """Decodes one whole frame, or raises DecodeError. `key` is the meter's 16-byte AES key."""
    if not isinstance(frame, (bytes, bytearray, memoryview)):
        raise DecodeError("a frame must be bytes")
    frame = bytes(frame)
    telegram = Telegram()
    if frame == b"\xe5":
        telegram.details["frame"] = "ack"
        return telegram
    content = _checked_content(frame)
    if len(content) == 2 or content[0] & _FROM_MASTER:
        telegram.details = {
            "frame": "short" if len(content) == 2 else "control" if len(content) == 3 else "long",
            "control": content[0],
            "address": content[1],
            "data": content[2:].hex().upper(),
        }
    else:
        _read_reply(telegram, content[2], content[3:], key)
    return telegram


def decode_each(frames: "Iterable[bytes]", key: bytes | None = None) -> "Iterator[Telegram]":
    """The telegrams of a read-out, with keys unique across them. A bad one only has `error`."""
    taken: dict[str, int] = {}
    for frame in frames:
        try:
            telegram = decode(frame, key)
        except DecodeError as error:
            telegram = Telegram()
            telegram.error, telegram.raw = str(error), frame
        telegram.built = list(telegram.read_records(taken))
        yield telegram


def decode_readout(frames: "Iterable[bytes]", key: bytes | None = None) -> Telegram:
    """A read-out as one telegram, under the first header that it has."""
    whole = Telegram()
    for page in decode_each(frames, key):
        if whole.id is None:
            for name in ("id", "manufacturer", "version", "medium", "access_number", "status"):
                setattr(whole, name, getattr(page, name))
        for flag in page.flags:
            whole.add_flag(flag, flag in page.faults)
        whole.records.extend(page.records)
        whole.details.update(page.details)
        whole.manufacturer_data += page.manufacturer_data
        whole.more_records_follow = page.more_records_follow
        whole.error = whole.error or page.error
        whole.raw += page.raw
    return whole


def _checked_content(frame: bytes) -> bytes:
    """The bytes from the C field up to the checksum."""
    start, length = 1, 2
    if frame[:1] != b"\x10":
        _expect(frame, 0, _LONG_START, "start byte E5, 10 or")
        start, length = 4, frame[1] if len(frame) > 1 else 0
        _expect(frame, 2, length, "length")
        _expect(frame, 3, _LONG_START, "start byte")
        if length < 3:
            raise DecodeError("offset 1: length is under 3")
    end = start + length
    if len(frame) != end + 2:
        found = max(len(frame) - start - 2, 0)
        raise DecodeError("offset 1: length says %d bytes, %d follow" % (length, found))
    _expect(frame, end + 1, _STOP, "stop byte")
    _expect(frame, end, sum(frame[start:end]) & 255, "checksum")
    return frame[start:end]


def _expect(frame: bytes, offset: int, byte: int, name: str) -> None:
    if offset >= len(frame) or frame[offset] != byte:
        found = hex_digits(frame[offset : offset + 1]) or "the end"
        raise DecodeError("offset %d: expected %s %02X, found %s" % (offset, name, byte, found))


def _read_reply(telegram: Telegram, ci: int, data: bytes, key: bytes | None) -> None:
    if ci in _FIXED_CIS and len(data) == 16:
        from umbus.fixed import read_fixed

        _read_records(telegram, read_fixed(telegram, ci, data), 0, False)
        return
    size = HEADER_SIZES.get(ci)
    if size is None:
        telegram.error, telegram.raw = "offset 6: CI %02X is not supported" % ci, data
        return
    if len(data) < size:
        raise DecodeError("offset 7: header needs %d bytes, %d follow" % (size, len(data)))
    header, body = data[:size], data[size:]
    if ci == _VARIABLE_MSB_FIRST:
        header = bytes(header[index] for index in b"\3\2\1\0\5\4\6\7\x08\x09\x0b\x0a")
    _read_header(telegram, header)
    if header and header[-1] & 31:
        from umbus.security import decrypt

        try:
            body = decrypt(header, body, key)
        except ValueError as error:
            telegram.error, telegram.raw = str(error), body
    if telegram.error:
        _read_records(telegram, b"", 0, False)
    elif ci in _APPLICATION_ERROR_CIS:
        code = body[0] if body else 0
        telegram.add_flag("application_error")
        telegram.error = "application error %02X %s" % (code, look_up(APPLICATION_ERRORS, code)[0])
        _read_records(telegram, b"", 0, False)
    elif ci in _ALARM_CIS:
        if any(body):
            telegram.add_flag("alarm")
        telegram.details["alarm"] = body.hex().upper()
        _read_records(telegram, b"", 0, False)
    else:
        _read_records(telegram, body, _CI_AT + 1 + size, ci == _VARIABLE_MSB_FIRST)


def _read_header(telegram: Telegram, header: bytes) -> None:
    if len(header) == _LONG_HEADER:
        telegram.id = hex_digits(header[:4])
        telegram.manufacturer = manufacturer_name(header[4] | header[5] << 8)
        telegram.version, telegram.medium = header[6], medium_name(header[7])
    if header:
        telegram.access_number, telegram.status = header[-4], header[-3]
        if header[-3] & 3:
            name = ("busy", "application_error", "alarm")[(header[-3] & 3) - 1]
            telegram.add_flag(name, name != "busy")


def _read_records(telegram: Telegram, body: bytes, offset: int, msb_first: bool) -> None:
    layout = telegram.layout = find_layout(body)
    rest = body[layout.end :]
    if layout.error:
        telegram.error, telegram.raw = "offset %d: %s" % (offset + layout.end, layout.error), rest
    elif rest:
        telegram.more_records_follow = rest[0] == _MORE_RECORDS_FOLLOW
        telegram.manufacturer_data = rest[1:]

    status = telegram.status or 0
    for bit, name in enumerate(("power_low", "permanent_error", "temporary_error")):
        if status & 4 << bit:
            telegram.add_flag(name)
    profile = None
    if module := find_profile(telegram.manufacturer):
        from umbus.meters.profile import apply_profile

        profile = apply_profile(module, telegram, layout)
    for bit in range(5, 8):
        if status >> bit & 1 and not (profile and bit in profile.status_bits):
            telegram.add_flag("vendor_bit_%d" % bit, False)
    telegram.dialect = (profile, layout.text_first, msb_first, telegram.medium == "electricity")
