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
MAX_VALUES = 500  # A Pico W copies so many in a save well within its watchdog's time.
BLOCK_REGISTERS = 10
GROUP_REGISTERS = 100
LONGEST_UNIT_BYTES = 32
_ID_DIGITS = 8

# `unit` is None until the configuration or the first value that is served has fixed it.
Value = namedtuple("Value", ("register", "meter", "key", "unit"))


def move_to_flash(config: dict) -> None:
    """Takes the values out of a checked configuration, at the start."""
    values = config["modbus"].pop("values")
    if config["battery"] or _is_stored(values):
        return
    try:
        write_map(MAP_PATH, _with_fixed_units(values))
    except (OSError, MemoryError):
        print("modbus: the map cannot be written, so no register is served; restart the logger")
        if files.size_bytes(MAP_PATH):
            os.remove(MAP_PATH)  # Otherwise a register might give what it stood for before.


def write_map(path: str, values: "Iterable[Value]") -> None:
    """Replaces a map's file by these values. The caller holds the bus's lock."""
    files.replace_rows(path, _rows(values))


def stored_values() -> "Iterator[Value]":
    """Yields the map's values in the order of their registers."""
    return (Value(*row[1:]) for row in files.rows(MAP_PATH, b'["|'))


def stored_group(number: int, texts: dict) -> list[Value]:
    """Lists the values that lie in this hundred of registers, wholly or in part.

    `texts` gathers the keys and units, so that equal ones take heap once.
    """
    tag, label, values, share = "|%d|" % number, "", [], texts.setdefault
    for tags, register, meter, key, unit in files.rows(MAP_PATH, tag.encode()):
        if tag in tags:
            label = label if meter == label else meter
            values.append(Value(register, label, share(key, key), share(unit, unit)))
    return values


def stored_span() -> range:
    """Returns the range from the map's first register to its last."""
    for _, first, end in files.rows(MAP_PATH, b'["span", '):
        return range(first, end)
    return range(0)


def fix_units(config: dict, units: dict[int, str]) -> None:
    """Stores units for the values that have none. The caller holds the bus's lock.

    `units` has them by each value's first register.
    """
    values = (
        Value(*value[:3] + (units.get(value.register),)) if value.unit is None else value
        for value in stored_values()
    )
    write_map(MAP_PATH, values)
    # A new dict tells the readers that the file has changed.
    config["modbus"] = dict(config["modbus"])


def meter_for(roster: "Roster", label: str) -> "Meter | None":
    """Finds a meter by its name, or else its address. A secondary one may be cut down to its id.

    As in topics, "@5" is the address where "5" is a name.
    """
    address = label.lstrip("@").upper()
    if meter := roster.named(label) or roster.find(address):
        return meter
    with_id = [meter for meter in roster.meters if meter.address[:_ID_DIGITS] == address]
    return with_id[0] if len(with_id) == 1 else None


def _rows(values: "Iterable[Value]") -> "Iterator[tuple]":
    """Yields the file's rows. Each names its groups, so that a look-up need parse no others."""
    first = end = 0
    for value in values:
        first, end = first if end else value.register, value.register + BLOCK_REGISTERS
        tags = "|%d|%d|" % (value.register // GROUP_REGISTERS, (end - 1) // GROUP_REGISTERS)
        yield (tags,) + tuple(value)
    yield "span", first, end


def _is_stored(values: "Sequence[Value]") -> bool:
    """Tells whether the file holds these values already."""
    count = 0
    for stored in stored_values():
        if count == len(values) or _with_fixed_unit(values[count], stored) != stored:
            return False
        count += 1
    return count == len(values) and bool(count) == bool(stored_span())


def _with_fixed_units(values: "Sequence[Value]") -> "Iterator[Value]":
    """Yields the new map's values, with the units that the stored map has fixed for them."""
    at = 0
    for stored in stored_values():
        while at < len(values) and values[at].register <= stored.register:
            yield _with_fixed_unit(values[at], stored)
            at += 1
    yield from values[at:]


def _with_fixed_unit(value: Value, stored: Value) -> Value:
    """Lets an entry that has not changed keep the unit in which it has been served."""
    return stored if value == Value(stored.register, stored.meter, stored.key, None) else value
