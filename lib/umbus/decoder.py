"""From a frame to a telegram: the header, the layout of the body, and the profile's flags."""

import sys

from umbus import frame as frames
from umbus import header as names
from umbus.cache import LAYOUTS
from umbus.errors import Error
from umbus.layout import new_numbering
from umbus.meters import find_profile
from umbus.telegram import Telegram

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from umbus.meters.profile import Profile

_HEADER_AT = 7
_LONG_HEADER_SIZE = 12
_CI_MSB_FIRST = 0x76
_VENDOR_STATUS_BITS = 0xE0
_MORE_RECORDS_FOLLOW = 0x1F
# One text, as each short string would stay in a board's RAM for good.
_TABLE_MODULES = (
    "columns formats vif vif_tables vif_fb vif_fd vif_vife models profile_rules key_parts labels"
)


def decode(frame: bytes, key: bytes | None = None) -> Telegram:
    """Decodes one whole frame, or raises DecodeError. `key` is the meter's 16-byte AES key."""
    return _decode(frame, key, list)


def decode_each(
    frames: "Iterable[bytes]", key: bytes | None = None, keep: "Callable" = list
) -> "Iterator[Telegram]":
    """The telegrams of a read-out, with keys unique across them. A bad one only has `error`.

    With `keep=iter`, `records` builds one record at a time, and can be gone through once.
    """
    first_keys = None
    numbering = None  # most read-outs have one telegram, whose layout has its keys ready
    for frame in frames:
        try:
            page = _decode(frame, key, keep)
        except Error as error:
            page = Telegram(keep)
            page.error, page.raw = str(error), frame
        if first_keys is None:
            first_keys = page.layout.natural_keys
        else:
            numbering = numbering or new_numbering(first_keys)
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


def forget_tables() -> None:
    """Gives back the heap of what works out layouts and labels. It is loaded again when needed."""
    for name in _TABLE_MODULES.split():
        if "umbus." + name in sys.modules:
            del sys.modules["umbus." + name]
            delattr(sys.modules["umbus"], name)


def _decode(frame: bytes, key: bytes | None, keep: "Callable") -> Telegram:
    frame = frames.checked(frame)
    telegram = Telegram(keep)
    if not frames.is_reply(frame):
        from umbus.other_frames import link_fields

        telegram.details = link_fields(frame)
        return telegram
    ci, content, header, body = frames.split(frame)
    profile = _read_header(telegram, header) if header else None
    try:
        body = telegram.body = frames.decrypted(header, body, key)
    except ValueError as error:
        telegram.error, telegram.raw = str(error), body
    else:
        if content == "records" or _read_other(telegram, ci, content):
            _read_records(telegram, _HEADER_AT + len(header), ci == _CI_MSB_FIRST, profile)
    if profile:
        profile.add_state(telegram)
    return telegram


def _read_header(telegram: Telegram, header: bytes) -> "Profile | None":
    """Takes a short or a long header, and returns the profile of the model that it names."""
    telegram.access_number, status = header[-4], header[-3]
    telegram.status = status
    if status:
        for flag, is_fault in names.status_flags(status):
            telegram.add_flag(flag, is_fault)
    if len(header) < _LONG_HEADER_SIZE:
        return None
    telegram.id = names.identification(header)
    telegram.manufacturer = maker = names.manufacturer_name(header[4] | header[5] << 8)
    telegram.version = version = header[6]
    telegram.medium = medium = names.medium_name(header[7])
    module = find_profile(maker, version)
    return module.PROFILE if module and module.PROFILE.covers(version, medium) else None


def _read_records(
    telegram: Telegram, body_at: int, msb_first: bool, profile: "Profile | None"
) -> None:
    body = telegram.body
    size = len(body)
    signs = (telegram.status or 0) & _VENDOR_STATUS_BITS if profile and profile.signs else 0
    layout = LAYOUTS.layout_of(body, (size, msb_first, telegram.medium, profile, signs))
    telegram.layout, telegram.keys, end = layout, layout.keys, layout.end
    if layout.error:
        telegram.error, telegram.raw = "offset %d: %s" % (body_at + end, layout.error), body[end:]
    elif end < size:
        telegram.more_records_follow = body[end] == _MORE_RECORDS_FOLLOW
        telegram.manufacturer_data = body[end + 1 :]
    if layout.error_fields and not profile:
        _flag_errors(telegram)


def _flag_errors(telegram: Telegram) -> None:
    """With no profile to name the bits, any of them is one fault."""
    for index in telegram.layout.error_fields:
        if telegram.layout.error_word(telegram.body, index):
            telegram.add_flag("error_flags")


def _read_other(telegram: Telegram, ci: int, content: str) -> bool:
    from umbus.other_replies import read

    return read(telegram, ci, content)
