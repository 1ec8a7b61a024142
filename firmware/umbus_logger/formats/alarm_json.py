"""Writes an alarm's event as JSON, for the page and for the broker."""

from umbus_logger.formats.text import iso_time, json_text

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.alarms.history import Event

_JSON = (
    b'"number": %d, "time": %s, "alarm": "%s", "active": %s, "meter": %s, "address": %s, '
    b'"detail": %s}'
)


def event_json(event: "Event", opening: bytes = b"{") -> bytes:
    return opening + _JSON % (
        event.number,
        json_text(iso_time(event.utc_s)),
        event.name.encode(),
        b"true" if event.is_on else b"false",
        json_text(event.label),
        json_text(event.address),
        json_text(event.detail),
    )
