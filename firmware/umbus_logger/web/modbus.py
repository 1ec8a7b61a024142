"""The calls that show and export the Modbus map. The page proposes one by itself."""

import json

from umbus_logger.config.modbus_map import meter_for, stored_values
from umbus_logger.formats.modbus_csv import map_lines
from umbus_logger.web.http import Answer, HttpError
from umbus_logger.web.streams import guarded

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.config.modbus_map import Value
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.roster import Roster
    from umbus_logger.web.http import Request

_OFF = {"enabled": False, "port": 502}
_CSV = (
    b"Content-Type: text/csv; charset=UTF-8\r\n"
    b'Content-Disposition: attachment; filename="modbus.csv"\r\n'
)


class ModbusCalls:
    def __init__(self, settings: "Settings", roster: "Roster") -> None:
        self._settings = settings
        self._roster = roster

    def get_map(self, request: "Request") -> Answer:
        return Answer(guarded(self._map_json(), {}))

    def get_csv(self, request: "Request") -> Answer:
        lines = map_lines(self._values(), request.args.get("semicolons") == "1")
        return Answer(guarded(lines, request.args), _CSV)

    def _values(self) -> "Iterator[Value]":
        section = self._settings.current["modbus"]
        for value in stored_values() if section else ():
            yield value
            if section is not self._settings.current["modbus"]:
                raise HttpError(503, "the map has just changed; ask again")

    def _map_json(self) -> "Iterator[bytes]":
        yield json.dumps(self._settings.current["modbus"] or _OFF).encode()[:-1] + b', "values": ['
        separator = b""
        for register, label, key, unit in self._values():
            meter = meter_for(self._roster, label)
            address = meter.address if meter else None
            row = {"register": register, "meter": label, "key": key, "unit": unit}
            yield separator + json.dumps(dict(row, address=address)).encode()
            separator = b", "
        yield b"]}"


def load(parts: "Parts") -> ModbusCalls:
    return ModbusCalls(parts.settings, parts.roster)
