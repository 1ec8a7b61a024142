"""The calls that show, change and export the Modbus map. The page proposes one by itself."""

import json

from umbus_logger.config.document import ConfigError
from umbus_logger.config.modbus_map import MAP_PATH, meter_for, stored_values
from umbus_logger.system import files
from umbus_logger.web.http import Answer, HttpError
from umbus_logger.web.streams import guarded

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable, Iterator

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
    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        edit: "Callable[[Callable[[dict], None]], Awaitable]",
    ) -> None:
        """`edit` has a function change the stored configuration, and checks and applies that."""
        self._settings = settings
        self._roster = roster
        self._edit = edit

    def get_map(self, request: "Request") -> Answer:
        return Answer(guarded(self._map_json(), {}))

    def get_csv(self, request: "Request") -> Answer:
        from umbus_logger.formats.modbus_csv import map_lines

        lines = map_lines(self._values(), request.args.get("semicolons") == "1")
        return Answer(guarded(lines, request.args), _CSV)

    async def put_map(self, request: "Request") -> None:
        """Takes changes and not the whole map, which no request could hold."""
        changes = request.json()
        await self._edit(lambda document: _change(document, changes))

    def _values(self) -> "Iterator[Value]":
        """The file is replaced by a change, and when a unit is fixed."""
        config, size_bytes = self._settings.current, files.size_bytes(MAP_PATH)
        for value in stored_values() if config["modbus"] else ():
            yield value
            if config is not self._settings.current or size_bytes != files.size_bytes(MAP_PATH):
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


def _change(document: dict, changes: dict) -> None:
    """A map that is saved for the first time is not served until that is asked for."""
    section = document.get("modbus")
    if not isinstance(section, dict):
        section = document["modbus"] = {"enabled": bool(section)}
    added, removed = changes.pop("add", []), changes.pop("remove", [])
    if not isinstance(added, list) or not isinstance(removed, list):
        raise ConfigError("add and remove: give a list of values, and a list of their registers")
    for key in changes:
        if key not in _OFF:
            raise ConfigError(f"{key}: unknown key; allowed: add, enabled, port, remove")
    section.update(changes)
    values = section.get("values") or []
    for register in removed:
        kept = [value for value in values if int(value["register"]) != register]
        if len(kept) == len(values):
            raise ConfigError(f"remove: no value starts at register {json.dumps(register)}")
        values = kept
    section["values"] = values + added
