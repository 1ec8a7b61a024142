"""A whole telegram or record as JSON. It loads only when asked for."""

from umbus.layout import HAS_ROOM
from umbus.values import to_hex, to_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from umbus.records import Record
    from umbus.telegram import Telegram


def record(item: "Record", raw: str) -> str:
    """`raw` is its data as hex, which is shown if it has no value."""
    before, after = _around_value(item, item.label)
    return before + item.value_json() + after + _end(item.error, raw)


def telegram(item: "Telegram", records: "Iterable[Record] | None") -> str:
    """`records` are those that have been built, if any: their user may have changed them."""
    text = bytearray(_head(item).encode())
    if HAS_ROOM and not isinstance(records, list) and item.keys is item.layout.keys:
        text += b", ".join(_from_templates(item))
    else:
        each = records if isinstance(records, list) else map(item.record, range(len(item.keys)))
        for index, built in enumerate(each):
            text += (", " + built.to_json() if index else built.to_json()).encode()
    text += _tail(item).encode()
    return text.decode()


def _head(item: "Telegram") -> str:
    return (
        '{"id": %s, "manufacturer": %s, "version": %s, "medium": %s, "access_number": %s, '
        '"status": %s, "flags": [%s], "faults": [%s], "manufacturer_data": "%s", '
        '"more_records_follow": %s, "records": ['
    ) % (
        "null" if item.id is None else '"%s"' % item.id,
        to_json(item.manufacturer),  # which can hold a backslash
        "null" if item.version is None else item.version,
        "null" if item.medium is None else '"%s"' % item.medium,
        "null" if item.access_number is None else item.access_number,
        "null" if item.status is None else item.status,
        ", ".join(map(to_json, item.flags)),
        ", ".join(map(to_json, item.faults)),
        to_hex(item.manufacturer_data),
        "true" if item.more_records_follow else "false",
    )


def _tail(item: "Telegram") -> str:
    text = "]"
    if item.details:
        members = [f'"{name}": {to_json(value)}' for name, value in sorted(item.details.items())]
        text += ', "details": {%s}' % ", ".join(members)
    if item.error:
        text += ', "error": "%s", "raw": "%s"' % (item.error, to_hex(item.raw))
    return text + "}"


def _from_templates(item: "Telegram") -> "Iterable[bytes]":
    """Each record's JSON. The layout keeps what stands before and after each value."""
    layout = item.layout
    if layout.json_templates is None:
        around = [_around_value(item.record(at), label) for at, label in enumerate(item.labels())]
        layout.json_templates = [(before.encode(), after.encode()) for before, after in around]
    for index, value in enumerate(item.json_values()):
        before, after = layout.json_templates[index]
        if value == b"null":
            at = layout.offsets[index]
            raw = to_hex(item.body[at : at + layout.formats[index].size])
            yield before + value + after + _end(item.error_of(index), raw).encode()
        else:
            yield b"%s%s%s}" % (before, value, after)


def _around_value(item: "Record", label: str) -> tuple[str, str]:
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
