"""The call that lists the alarms."""

from umbus_logger.alarms.history import events
from umbus_logger.alarms.state import alarms_of
from umbus_logger.formats.alarm_json import event_json
from umbus_logger.formats.text import json_text
from umbus_logger.web.http import Answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.roster import Roster
    from umbus_logger.web.http import Request

_ACTIVE = b'%s{"alarm": "%s", "meter": %s, "address": %s}'


class AlarmCalls:
    def __init__(self, alarms: "Alarms", roster: "Roster") -> None:
        self._alarms = alarms
        self._roster = roster

    def list_alarms(self, request: "Request") -> Answer:
        return Answer(self._json())

    def _json(self) -> "Iterator[bytes]":
        yield b'{"active": ['
        separator = b""
        for meter in [None] + self._roster.meters:
            for name in alarms_of(meter or self._alarms):
                label, address = (meter.label(), meter.address) if meter else (None, None)
                yield _ACTIVE % (separator, name.encode(), json_text(label), json_text(address))
                separator = b", "
        yield b'], "events": ['
        for index, event in enumerate(events()):
            yield event_json(event, b", {" if index else b"{")
            yield b""
        yield b"]}"


def load(parts: "Parts") -> AlarmCalls:
    return AlarmCalls(parts.alarms, parts.roster)
