"""Keeps `modbus.values` in a row file, where it takes no heap. The format is in docs/formats.md."""

import os
from collections import namedtuple

from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator, Sequence

    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster

MAP_PATH = "/modbus"
BLOCK_REGISTERS = 10
LONGEST_UNIT_BYTES = 32
_ID_DIGITS = 8

# `unit` is None until the configuration or the first value that is served has fixed it.
Value = namedtuple("Value", ("register", "meter", "key", "unit"))


def move_to_flash(config: dict) -> None:
    """Takes the values out of a checked configuration. Needs the bus's lock."""
    values = config["modbus"].pop("values")
    if config["battery"] or _is_stored(values):
        return
    try:
        store(_with_fixed_units(values))
    except (OSError, MemoryError):
        print("modbus: the map cannot be written, so no register is served; restart the logger")
        if files.size_bytes(MAP_PATH):
            os.remove(MAP_PATH)  # or a register might give what it stood for before


def stored_values() -> "Iterator[Value]":
    """In the order of their registers."""
    return (Value(*row) for row in files.rows(MAP_PATH))


def store(values: "Iterable[Value]") -> None:
    """Needs the bus's lock."""
    files.replace_rows(MAP_PATH, map(tuple, values))


def meter_for(roster: "Roster", label: str) -> "Meter | None":
    """By its name, or else its address, of which a secondary one may be cut down to its id.

    As in topics, "@5" is the address where "5" is a name.
    """
    address = label.lstrip("@").upper()
    if meter := roster.named(label) or roster.find(address):
        return meter
    with_id = [meter for meter in roster.meters if meter.address[:_ID_DIGITS] == address]
    return with_id[0] if len(with_id) == 1 else None


def _is_stored(values: "Sequence[Value]") -> bool:
    count = 0
    for stored in stored_values():
        if count == len(values) or _with_fixed_unit(values[count], stored) != stored:
            return False
        count += 1
    return count == len(values)


def _with_fixed_units(values: "Sequence[Value]") -> "Iterator[Value]":
    """Goes through the old map and the new one side by side."""
    at = 0
    for stored in stored_values():
        while at < len(values) and values[at].register <= stored.register:
            yield _with_fixed_unit(values[at], stored)
            at += 1
    yield from values[at:]


def _with_fixed_unit(value: Value, stored: Value) -> Value:
    """An entry that has not changed keeps the unit in which it has been served."""
    return stored if value == Value(stored.register, stored.meter, stored.key, None) else value
