"""Keeps `modbus.values` in a row file, where it takes no heap. The format is in docs/formats.md."""

import os
from collections import namedtuple

from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster

MAP_PATH = "/modbus"
BLOCK_REGISTERS = 10
LONGEST_UNIT_BYTES = 32
_GROUP_REGISTERS = 100  # a row begins with its group, so that a look-up parses few rows
_VALUES_AT_A_TIME = 10

# `unit` is None until the configuration or the first value that is served has fixed it.
Value = namedtuple("Value", ("register", "meter", "key", "unit"))


def move_to_flash(config: dict) -> None:
    """Takes the values out of a checked configuration. Needs the bus's lock."""
    values = config["modbus"].pop("values")
    if config["battery"] or _is_stored(values):
        return
    try:
        files.replace_rows(MAP_PATH, map(_row, _with_fixed_units(values)))
    except (OSError, MemoryError):
        print("modbus: the map cannot be written, so no register is served; restart the logger")
        if files.size_bytes(MAP_PATH):
            os.remove(MAP_PATH)  # or a register might give what it stood for before


def stored_values() -> "Iterator[Value]":
    """In the order of their registers."""
    return (Value(*row[1:]) for row in files.rows(MAP_PATH))


def look_up(registers: "Sequence[int]") -> list[Value]:
    """Those of the values with these first registers that are stored."""
    return [
        Value(*row[1:])
        for group in {register // _GROUP_REGISTERS for register in registers}
        for row in files.rows(MAP_PATH, b"[%d," % group)
        if row[1] in registers
    ]


def fix_units(units: dict[int, str]) -> None:
    """By first register. Needs the bus's lock."""
    values = (_with_unit(value, units.get(value.register)) for value in stored_values())
    files.replace_rows(MAP_PATH, map(_row, values))


def meter_for(roster: "Roster", label: str) -> "Meter | None":
    """By its name, or else its address. As in topics, "@5" is the address where "5" is a name."""
    return roster.named(label) or roster.find(label.lstrip("@").upper())


def _is_stored(values: "Sequence[Value]") -> bool:
    count = 0
    for stored in stored_values():
        if count == len(values) or _with_unit(values[count], stored.unit) != stored:
            return False
        count += 1
    return count == len(values)


def _with_fixed_units(values: "Sequence[Value]") -> "Iterator[Value]":
    """An entry that has not changed keeps the unit in which it has been served."""
    for at in range(0, len(values), _VALUES_AT_A_TIME):
        some = values[at : at + _VALUES_AT_A_TIME]
        units = {old[:3]: old.unit for old in look_up([value.register for value in some])}
        for value in some:
            yield _with_unit(value, units.get(value[:3]))


def _with_unit(value: Value, unit: str | None) -> Value:
    return Value(value.register, value.meter, value.key, unit) if value.unit is None else value


def _row(value: Value) -> tuple:
    return (value.register // _GROUP_REGISTERS,) + tuple(value)
