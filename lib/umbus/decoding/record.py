"""Whole records, a read-out as one telegram, and the JSON of both."""

from umbus.cache import HAS_ROOM, remembered
from umbus.decoding import Telegram
from umbus.decoding.layout import ITEM
from umbus.decoding.values import to_hex, to_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

_FROM_FIRST_TELEGRAM = "id manufacturer version medium access_number status error"

_name_json = remembered(to_json)  # for makers, flags and details, which recur


class Record:
    """A value with its meaning. docs/decoder.md describes the attributes."""

    source: str | None = None

    def __init__(self, telegram: Telegram, index: int) -> None:
        layout, body = telegram.layout, telegram.body
        form, at = layout.formats[index], layout.offsets[index]
        source = layout.starts.find(layout.starts[index : index + 1])
        if source != index:  # a derived field has the same start as its source
            self.source = telegram.keys[source].decode()
        self._layout, self._index = layout, index
        self.key, self.current = telegram.keys[index].decode(), bool(layout.current[index])
        self.unit = layout.units[index]
        words = (layout.meanings.split(ITEM, index + 1)[index] + b"    ").split(b" ")
        self.storage, self.tariff, self.subunit = [int(word or 0) for word in words[:3]]
        self.function = words[3].decode() or "instantaneous"
        self.quantity = (words[4] or layout.natural_keys[index]).decode()
        self.error: str | None = None
        try:
            self._text, self.is_number = form.read(body, at, form).decode(), bool(form.is_number)
        except ValueError:
            self.error, self.is_number = layout.error_of(body, index), False
            self._text = to_hex(body[at : at + form.size])

    @property
    def label(self) -> str:
        return self._layout.labels(((self._index, self.key.encode()),))[0]

    def value_text(self) -> str | None:
        """Returns the value as plain text, or None if `error` says why there is none."""
        return None if self.error else self._text

    def value_json(self) -> str:
        """Returns the value as JSON: an exact number, a string or null."""
        return self._text if self.is_number else to_json(self.value_text())

    def to_json(self, label: str | None = None) -> str:
        """Returns the record as a JSON object. A caller that has the label can pass it in."""
        before, after = _around_value(self, label or self.label)
        return before + self.value_json() + after + _end(self.error, self._text)


class Readout(Telegram):
    """The telegrams of a read-out as one. It has no layout, and answers from its records."""

    def __init__(self, pages: "Iterable[Telegram]") -> None:
        super().__init__()
        keys: list[bytes] = []
        for page in pages:
            for name in _FROM_FIRST_TELEGRAM.split():
                if getattr(self, name) is None:
                    setattr(self, name, getattr(page, name))
            for flag in page.flags:
                self.add_flag(flag, flag in page.faults)
            keys.extend(page.keys)
            self.records.extend(page.records)
            self.details.update(page.details)
            self.manufacturer_data += page.manufacturer_data
            self.more_records_follow = page.more_records_follow
            self.raw += page.raw
        self.keys = tuple(keys)

    @property
    def units(self) -> "Sequence[str]":
        return [record.unit for record in self.records]

    @property
    def current(self) -> "Sequence[int]":
        return [record.current for record in self.records]

    def record(self, index: int) -> Record:
        return self.records[index]

    def labels(self) -> list[str]:
        return [record.label for record in self.records]

    def error_of(self, index: int) -> str | None:
        return self.records[index].error

    def json_value(self, index: int) -> bytes:
        return self.records[index].value_json().encode()

    def json_values(self) -> list[bytes]:
        return [record.value_json().encode() for record in self.records]


def telegram_json(item: Telegram, records: "Iterable[Record] | None") -> str:
    """Returns a telegram as JSON. `records` are those already built, and perhaps changed."""
    if isinstance(records, list):
        texts: "Iterable[str]" = (record.to_json() for record in records)
    elif HAS_ROOM and item.keys is item.layout.keys:
        return _head(item) + _from_template(item).decode() + _tail(item)
    else:
        texts = (item.record(index).to_json(label) for index, label in enumerate(item.labels()))
    text = bytearray(_head(item).encode())  # grows in place, where a str would be copied each time
    for index, record in enumerate(texts):
        text += (", " + record if index else record).encode()
    text += _tail(item).encode()
    return text.decode()


def _head(item: Telegram) -> str:
    return (
        '{"id": %s, "manufacturer": %s, "version": %s, "medium": %s, "access_number": %s, '
        '"status": %s, "flags": [%s], "faults": [%s], "manufacturer_data": "%s", '
        '"more_records_follow": %s, "records": ['
    ) % (
        "null" if item.id is None else '"%s"' % item.id,
        _name_json(item.manufacturer),  # which can hold a backslash
        "null" if item.version is None else item.version,
        "null" if item.medium is None else '"%s"' % item.medium,
        "null" if item.access_number is None else item.access_number,
        "null" if item.status is None else item.status,
        ", ".join(map(_name_json, item.flags)),
        ", ".join(map(_name_json, item.faults)),
        to_hex(item.manufacturer_data),
        "true" if item.more_records_follow else "false",
    )


def _tail(item: Telegram) -> str:
    text = "]"
    if item.details:
        members = [f'"{name}": {_name_json(value)}' for name, value in sorted(item.details.items())]
        text += ', "details": {%s}' % ", ".join(members)
    if item.error:
        text += ', "error": "%s", "raw": "%s"' % (item.error, to_hex(item.raw))
    return text + "}"


def _from_template(item: Telegram) -> bytes:
    """Returns the records' JSON. The layout keeps that text, with gaps for each value and error."""
    layout, values = item.layout, item.json_values()
    if layout.json_template is None:
        texts = []
        for index, label in enumerate(item.labels()):
            before, after = _around_value(item.record(index), label)
            texts.append("%s%%s%s%%s" % (before.replace("%", "%%"), after.replace("%", "%%")))
        layout.json_template = ", ".join(texts).encode()
    gaps = [b"}"] * (2 * len(values))
    gaps[::2] = values
    for index, value in enumerate(values) if b"null" in values else ():
        if value == b"null":
            at = layout.offsets[index]
            raw = to_hex(item.body[at : at + layout.formats[index].size])
            gaps[2 * index + 1] = _end(item.error_of(index), raw).encode()
    return layout.json_template % tuple(gaps)


def _around_value(item: Record, label: str) -> tuple[str, str]:
    before = '{"key": "%s", "quantity": "%s", "value": ' % (item.key, item.quantity)
    after = ', "unit": %s, "function": "%s", "storage": %d, "tariff": %d, "subunit": %d' % (
        to_json(item.unit),
        item.function,
        item.storage,
        item.tariff,
        item.subunit,
    )
    after += ', "label": %s, "current": %s' % (to_json(label), to_json(item.current))
    return before, after + (', "from": "%s"' % item.source if item.source else "")


def _end(error: str | None, raw: str) -> str:
    return ', "error": "%s", "raw": "%s"}' % (error, raw) if error else "}"
