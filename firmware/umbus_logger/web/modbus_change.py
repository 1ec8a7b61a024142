"""The call that changes the Modbus map, with never more than a few of its values in the heap."""

import json
import os

from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError
from umbus_logger.config.modbus_map import (
    BLOCK_REGISTERS,
    MAP_PATH,
    MAX_VALUES,
    Value,
    stored_values,
    write_map,
)
from umbus_logger.web import settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable, Iterable, Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.web.http import Request

_DRAFT_PATH = MAP_PATH + ".draft"


class ModbusChangeCalls:
    def __init__(
        self, edit: "Callable[[Callable], Awaitable]", feed_watchdog: "Callable[[], None]"
    ) -> None:
        """`edit` has a function change the stored configuration, and checks and applies that."""
        self._edit = edit
        self._feed_watchdog = feed_watchdog

    async def put_map(self, request: "Request") -> None:
        """Takes changes and not the whole map, which no request could hold."""
        await self._edit(_Change(request.json(), self._feed_watchdog).make)
        os.rename(_DRAFT_PATH, MAP_PATH)  # no other task has run since


class _Change:
    """In a document it stands for the new list, like `long_list.Unread`."""

    def __init__(self, changes: dict, feed_watchdog: "Callable[[], None]") -> None:
        self._entries, self._removed = changes.pop("add", []), changes.pop("remove", [])
        if not isinstance(self._entries, list) or not isinstance(self._removed, list):
            raise ConfigError("add and remove: give a list of values, and one of first registers")
        for key in changes:
            if key not in ("enabled", "port"):
                raise ConfigError(f"{key}: unknown key; allowed: add, enabled, port, remove")
        self._changes = changes
        self._feed_watchdog = feed_watchdog
        self.texts: Iterable[bytes] = ()
        self._added: list[Value] = check({"modbus": {"values": self._entries}})["modbus"]["values"]

    def make(self, document: dict) -> None:
        """In a configuration. The map is drafted first, so that a failure changes nothing."""
        section = document.get("modbus")
        stored = stored_values() if section else ()  # or the file is an earlier configuration's
        write_map(_DRAFT_PATH, self._merged(stored))
        if not isinstance(section, dict):  # a first map is not served until that is asked for
            section = document["modbus"] = {"enabled": bool(section)}
        section.update(self._changes)
        listed = section.get("values") or []
        self.texts = self._edited(listed.texts if hasattr(listed, "texts") else map(_text, listed))
        section["values"] = self

    def _merged(self, stored: "Iterable[Value]") -> "Iterator[Value]":
        added, unmatched, count = list(self._added), list(self._removed), len(self._added)
        for old in stored:
            self._feed_watchdog()
            if old.register in unmatched:
                unmatched.remove(old.register)
                continue
            while added and added[0].register + BLOCK_REGISTERS <= old.register:
                yield added.pop(0)
            if added and added[0].register < old.register + BLOCK_REGISTERS:
                raise ConfigError(f"add: {added[0].register} overlaps the value at {old.register}")
            count += 1
            yield old
        if unmatched:
            raise ConfigError(f"remove: no value starts at register {json.dumps(unmatched[0])}")
        if count > MAX_VALUES:
            raise ConfigError(f"add: a map has up to {MAX_VALUES} values")
        yield from added

    def _edited(self, texts: "Iterable[bytes]") -> "Iterator[bytes]":
        for text in texts:
            self._feed_watchdog()
            if not self._removed or int(json.loads(text)["register"]) not in self._removed:
                yield text
        yield from map(_text, self._entries)


def _text(entry: dict) -> bytes:
    return json.dumps(entry).encode()


def load(parts: "Parts") -> ModbusChangeCalls:
    return ModbusChangeCalls(settings.load(parts).edit, parts.board.feed_watchdog)
