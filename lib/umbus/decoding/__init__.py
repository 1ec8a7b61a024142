"""Reads a frame into a Telegram: first its header, and then its body by way of a layout.

This module, frame.py, layout.py and values.py are all that a healthy meter's telegram needs once
its layout is known. The folder's other modules are loaded when a telegram calls for them.
"""

from umbus.cache import LAYOUTS
from umbus.decoding import frame as frames
from umbus.decoding.layout import Layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from umbus.decoding.record import Record

_HEADER_AT = 7
_LONG_HEADER_SIZE = 12
_CI_MSB_FIRST = 0x76
_MORE_RECORDS_FOLLOW = 0x1F


class Telegram:
    """One decoded frame. docs/decoder.md describes the attributes.

    The values on the class stand in for whatever a frame lacks.
    """

    id: str | None = None
    manufacturer: str | None = None
    version: int | None = None
    medium: str | None = None
    access_number: int | None = None
    status: int | None = None
    error: str | None = None
    more_records_follow = False
    manufacturer_data = raw = b""
    body = b""  # what follows the header, decrypted
    layout = Layout((0, False, b""), b"")  # has no fields
    keys: "Sequence[bytes]" = ()
    _keep: "Callable" = list
    _records: "list[Record] | None" = None

    def __init__(self, keep: "Callable" = list) -> None:
        """Makes an empty telegram. `keep` turns a generator of records into `records`."""
        self.flags: list[str] = []
        self.faults: list[str] = []
        self.details: dict[str, str | int] = {}
        if keep is not list:  # each attribute that is not set saves a board time
            self._keep = keep

    def add_flag(self, name: str, is_fault: bool = True) -> None:
        if name not in self.flags:
            self.flags.append(name)
            if is_fault:
                self.faults.append(name)

    @property
    def units(self) -> "Sequence[str]":
        return self.layout.units

    @property
    def current(self) -> "Sequence[int]":
        return self.layout.current

    @property
    def records(self) -> "list[Record]":
        """Builds the records on first use: those on the wire, and then the derived ones."""
        if self._records is None:
            self._records = self._keep(map(self.record, range(len(self.keys))))
        return self._records

    def record(self, index: int) -> "Record":
        """Builds one record anew."""
        from umbus.decoding.record import Record

        return Record(self, index)

    def labels(self) -> list[str]:
        """Returns each record's label, in the order of `keys`."""
        return self.layout.labels(enumerate(self.keys))

    def error_of(self, index: int) -> str | None:
        """Returns why a record has no value, without building the record."""
        return self.layout.error_of(self.body, index)

    def json_value(self, index: int) -> bytes:
        """Returns one record's value as JSON."""
        return self.layout.json_values(self.body, (index,))[0]

    def json_values(self) -> list[bytes]:
        """Returns each record's value as JSON, in the order of `keys`."""
        return self.layout.json_values(self.body, range(len(self.keys)))

    def to_json(self) -> str:
        """Returns the telegram as one line of JSON, the same under both interpreters."""
        import umbus.decoding.record

        return umbus.decoding.record.telegram_json(self, self._records)


def read_telegram(frame: bytes, key: bytes | None, keep: "Callable") -> Telegram:
    """Decodes a frame whose start, length, checksum and stop are right. Raises DecodeError."""
    telegram = Telegram(keep)
    if not frames.is_reply(frame):
        from umbus.decoding.other_frames import link_fields

        telegram.details = link_fields(frame)
        return telegram
    ci, content, header, body = frames.split(frame)
    model = _read_header(telegram, header) if header else b""
    try:
        body = telegram.body = frames.decrypted(header, body, key)
    except ValueError as error:
        telegram.error, telegram.raw, body = str(error), body, b""
    else:
        if content != "records":
            from umbus.decoding.other_frames import read_reply

            body, model = read_reply(telegram, ci, content, model)
    # A telegram without records gets a layout too, which names its maker, medium and flags.
    if body or model:
        kind = (len(body), ci == _CI_MSB_FIRST, model)
        layout = LAYOUTS.layout_of(kind, body, telegram.status or 0)
        _read_body(telegram, layout, body, _HEADER_AT + len(header))
    return telegram


def _read_header(telegram: Telegram, header: bytes) -> bytes:
    """Reads a short or a long header. Returns a long one's bytes for maker, version and medium."""
    telegram.access_number, status = header[-4], header[-3]
    telegram.status = status
    if status:
        import umbus.decoding.flags

        umbus.decoding.flags.add_status_flags(telegram, status)
    if len(header) < _LONG_HEADER_SIZE:
        return b""
    telegram.id, telegram.version = frames.identification(header), header[6]
    return header[4:8]


def _read_body(telegram: Telegram, layout: Layout, body: bytes, body_at: int) -> None:
    telegram.layout, telegram.keys, end = layout, layout.keys, layout.end
    telegram.manufacturer, telegram.medium = layout.manufacturer, layout.medium
    if layout.error:
        telegram.error, telegram.raw = "offset %d: %s" % (body_at + end, layout.error), body[end:]
    elif end < len(body):
        telegram.more_records_follow = body[end] == _MORE_RECORDS_FOLLOW
        telegram.manufacturer_data = body[end + 1 :]
    has_flags: object = layout.block_reader or telegram.status and layout.flag_tables
    for at in layout.error_bytes:
        has_flags = has_flags or body[at]
    if has_flags:
        import umbus.decoding.flags

        umbus.decoding.flags.add_layout_flags(telegram)
