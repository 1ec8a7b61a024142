"""The call that changes the Modbus map, with never more than a few of its values in the heap."""

import json

from umbus_logger.config.document import ConfigError
from umbus_logger.config.modbus_map import (
    BLOCK_REGISTERS,
    MAX_VALUES,
    Value,
    replace_map,
    stored_values,
)
from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable, Iterable, Iterator

    from umbus_logger.web.http import Request


class ModbusChangeCalls:
    def __init__(self, edit: "Callable[[Callable[[dict], None]], Awaitable]") -> None:
        """`edit` has a function change the stored configuration, and checks and applies that."""
        self._edit = edit

    async def put_map(self, request: "Request") -> None:
        """Takes changes and not the whole map, which no request could hold."""
        change = _Change(request.json())
        await self._edit(change.make)
        change.finish()  # no other task has run since


class _Change:
    """In a document it stands for the new list, like `long_list.Unread`."""

    def __init__(self, changes: dict) -> None:
        self._entries, self._removed = changes.pop("add", []), changes.pop("remove", [])
        if not isinstance(self._entries, list) or not isinstance(self._removed, list):
            raise ConfigError("add and remove: give a list of values, and one of first registers")
        for key in changes:
            if key not in ("enabled", "port"):
                raise ConfigError(f"{key}: unknown key; allowed: add, enabled, port, remove")
        self._changes = changes
        self._had_map = False
        self.texts: Iterable[bytes] = ()
        with PassingImports():
            from umbus_logger.config.check import check
        self._added: list[Value] = check({"modbus": {"values": self._entries}})["modbus"]["values"]

    def make(self, document: dict) -> None:
        """In a configuration. A map that is saved for the first time is not served until asked."""
        section = document.get("modbus")
        self._had_map = isinstance(section, dict)
        if not isinstance(section, dict):
            section = document["modbus"] = {"enabled": bool(section)}
        section.update(self._changes)
        if self._added or self._removed:
            self._check_beside_the_others()
            listed = section.get("values") or []
            texts = listed.texts if hasattr(listed, "texts") else map(_text, listed)
            self.texts = self._edited(texts)
            section["values"] = self

    def finish(self) -> None:
        """In the stored map, once the configuration is saved."""
        if self._added or self._removed or not self._had_map:
            replace_map(self._merged())

    def _stored(self) -> "Iterable[Value]":
        return stored_values() if self._had_map else ()  # or the file is an earlier one's

    def _check_beside_the_others(self) -> None:
        unmatched, count = list(self._removed), len(self._added)
        for old in self._stored():
            if old.register in unmatched:
                unmatched.remove(old.register)
                continue
            count += 1
            for new in self._added:
                if abs(new.register - old.register) < BLOCK_REGISTERS:
                    raise ConfigError(f"add: {new.register} overlaps the value at {old.register}")
        if unmatched:
            raise ConfigError(f"remove: no value starts at register {json.dumps(unmatched[0])}")
        if count > MAX_VALUES:
            raise ConfigError(f"add: a map has up to {MAX_VALUES} values")

    def _edited(self, texts: "Iterable[bytes]") -> "Iterator[bytes]":
        for text in texts:
            if not self._removed or int(json.loads(text)["register"]) not in self._removed:
                yield text
        yield from map(_text, self._entries)

    def _merged(self) -> "Iterator[Value]":
        added = list(self._added)
        for old in self._stored():
            while added and added[0].register < old.register:
                yield added.pop(0)
            if old.register not in self._removed:
                yield old
        yield from added


def _text(entry: dict) -> bytes:
    return json.dumps(entry).encode()
