"""A whole telegram or record as JSON. It loads only when asked for."""

from umbus.layout import HAS_ROOM
from umbus.values import to_hex, to_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from umbus.records import Record
    from umbus.telegram import Telegram
    from umbus.vif import Meaning


def record(item: "Record", raw: str) -> str:
    """`raw` is its data as hex, which is shown if it has no value."""
    before, after = _around_value(item)
    error = f', "error": "{item.error}", "raw": "{raw}"' if item.error else ""
    return '{"key": "' + item.key + before + item.value_json() + after + error + "}"


def telegram(item: "Telegram", records: "Iterable[Record] | None") -> str:
    """`records` are those that have been built, if any: their user may have changed them."""
    text = bytearray(_head(item).encode())
    if isinstance(records, list):
        for index, built in enumerate(records):
            text += (", " + built.to_json() if index else built.to_json()).encode()
    else:
        _add_fields(text, item)
    text += _tail(item).encode()
    return text.decode()


def _head(item: "Telegram") -> str:
    return (
        '{"id": %s, "manufacturer": %s, "version": %s, "medium": %s, "access_number": %s, '
        '"status": %s, "flags": [%s], "manufacturer_data": "%s", "more_records_follow": %s, '
        '"records": ['
    ) % (
        "null" if item.id is None else '"%s"' % item.id,
        to_json(item.manufacturer),  # which can hold a backslash
        "null" if item.version is None else item.version,
        "null" if item.medium is None else '"%s"' % item.medium,
        "null" if item.access_number is None else item.access_number,
        "null" if item.status is None else item.status,
        ", ".join(map(to_json, item.flags)),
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


def _add_fields(text: bytearray, item: "Telegram") -> None:
    """Builds a Record only for a field that has no value."""
    keys, values = item.keys, item.json_values()
    for index, template in enumerate(_templates(item)):
        if index:
            text += b", "
        if values[index] == b"null":
            text += item.record(index).to_json().encode()
        else:
            text += template % (keys[index], values[index])


def _templates(item: "Telegram") -> "Iterable[bytes]":
    """Each field's JSON, with a gap for its key and one for its value."""
    layout = item.layout
    if layout.json_templates:
        return layout.json_templates
    templates = (_template(layout.meaning(item.body, index)) for index in range(len(layout.keys)))
    if not HAS_ROOM:
        return templates
    layout.json_templates = list(templates)
    return layout.json_templates


def _template(meaning: "Meaning") -> bytes:
    before, after = _around_value(meaning)
    return ('{"key": "%s' + before + "%s" + after.replace("%", "%%") + "}").encode()


def _around_value(item: "Record | Meaning") -> tuple[str, str]:
    return (
        '", "quantity": "%s", "value": ' % item.quantity,
        ', "unit": %s, "function": "%s", "storage": %d, "tariff": %d, "subunit": %d'
        % (to_json(item.unit), item.function, item.storage, item.tariff, item.subunit),
    )
