"""From a frame to a telegram: the header, the layout of the body, and the profile's flags."""

from umbus import frame as frames
from umbus import header as names
from umbus.cache import LAYOUTS
from umbus.errors import Error
from umbus.keys import Numbering
from umbus.meters import find_profile
from umbus.telegram import Telegram
from umbus.values import to_hex

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from umbus.layout import Layout
    from umbus.meters.profile import Profile

_HEADER_AT = 7
_LONG_HEADER_SIZE = 12
_CI_MSB_FIRST = 0x76
_MORE_RECORDS_FOLLOW = 0x1F
_FIXED_SIZE = 16
_FIXED_FLAG_BITS = 0xFC  # in the fixed structure, the status byte's low bits are no flags


def decode(frame: bytes, key: bytes | None = None) -> Telegram:
    """Decodes one whole frame, or raises DecodeError. `key` is the meter's 16-byte AES key."""
    return _decode(frame, key, list)


def decode_each(
    frames: "Iterable[bytes]", key: bytes | None = None, keep: "Callable" = list
) -> "Iterator[Telegram]":
    """The telegrams of a read-out, with keys unique across them. A bad one only has `error`.

    With `keep=iter`, `records` builds one record at a time, and can be gone through once.
    """
    first: "Layout | None" = None
    numbering = None  # most read-outs have one telegram, whose layout has its keys ready
    for frame in frames:
        try:
            page = _decode(frame, key, keep)
        except Error as error:
            page = Telegram(keep)
            page.error, page.raw = str(error), frame
        if first is None:
            first = page.layout
        else:
            numbering = numbering or Numbering(first.natural_keys)
            keys = tuple(map(numbering.unique, page.layout.natural_keys))
            if keys != page.keys:
                page.keys = keys
        yield page


def decode_readout(frames: "Iterable[bytes]", key: bytes | None = None) -> Telegram:
    """A read-out as one telegram, with the first header and the first error that it has."""
    from umbus.readout import Readout

    return Readout(decode_each(frames, key))


def forget_layouts() -> None:
    """Gives back the heap that the layouts take. Each is worked out again when it is next met."""
    LAYOUTS.clear()


def _decode(frame: bytes, key: bytes | None, keep: "Callable") -> Telegram:
    frame = frames.checked(frame)
    telegram = Telegram(keep)
    if not frames.is_reply(frame):
        telegram.details = frames.link_fields(frame)
        return telegram
    ci, content, header, body = frames.split(frame)
    profile = _read_header(telegram, header) if header else None
    try:
        body = telegram.body = frames.decrypted(header, body, key)
    except ValueError as error:
        telegram.error, telegram.raw = str(error), body
    else:
        if content == "records":
            _read_records(telegram, _HEADER_AT + len(header), ci == _CI_MSB_FIRST, profile)
        else:
            _read_other(telegram, ci, content)
    if profile:
        profile.add_state(telegram)
    return telegram


def _read_header(telegram: Telegram, header: bytes) -> "Profile | None":
    """Takes a short or a long header, and returns the profile of the model that it names."""
    telegram.access_number, status = header[-4], header[-3]
    telegram.status = status
    if status:
        _add_flags(telegram, status)
    if len(header) < _LONG_HEADER_SIZE:
        return None
    telegram.id = names.identification(header)
    telegram.manufacturer = maker = names.manufacturer_name(header[4] | header[5] << 8)
    telegram.version = version = header[6]
    telegram.medium = medium = names.medium_name(header[7])
    module = find_profile(maker)
    return module.PROFILE if module and module.PROFILE.covers(version, medium) else None


def _add_flags(telegram: Telegram, status: int) -> None:
    for flag, is_fault in names.status_flags(status):
        telegram.add_flag(flag, is_fault)


def _read_records(
    telegram: Telegram, body_at: int, msb_first: bool, profile: "Profile | None"
) -> None:
    body = telegram.body
    size = len(body)
    layout = LAYOUTS.layout_of(body, (size, msb_first, telegram.medium, profile))
    telegram.layout, telegram.keys, end = layout, layout.keys, layout.end
    if layout.error:
        telegram.error, telegram.raw = "offset %d: %s" % (body_at + end, layout.error), body[end:]
    elif end < size:
        telegram.more_records_follow = body[end] == _MORE_RECORDS_FOLLOW
        telegram.manufacturer_data = body[end + 1 :]


def _read_other(telegram: Telegram, ci: int, content: str) -> None:
    body = telegram.body
    if content == "alarm":
        telegram.details["alarm"] = to_hex(body)
        if any(body):
            telegram.add_flag("alarm")
    elif content == "application_error":
        from umbus.application_errors import describe

        telegram.add_flag("application_error")
        telegram.error, telegram.raw = describe(body), body
    elif content == "fixed" and len(body) == _FIXED_SIZE:
        from umbus.fixed import read

        telegram.id, telegram.medium, telegram.access_number, status, telegram.body = read(ci, body)
        telegram.status = status
        _add_flags(telegram, status & _FIXED_FLAG_BITS)
        _read_records(telegram, _HEADER_AT, False, None)
    else:
        telegram.error, telegram.raw = "offset 6: unknown CI %02X" % ci, body
