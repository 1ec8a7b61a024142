"""Checks `modbus.values`. It is loaded only for a configuration that has that section."""

from umbus_logger.config.document import ConfigError
from umbus_logger.config.modbus_map import BLOCK_REGISTERS, LONGEST_UNIT_BYTES, MAX_VALUES, Value

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator
    from typing import Any

LAST_START = 65536 - BLOCK_REGISTERS
_FIELDS = {
    "register": ("number", None, 0, LAST_START),
    "meter": ("text", None, 1, 65),  # a name, or an address
    "key": ("text", None, 1, 128),
    "unit": ("text", None, 0, LONGEST_UNIT_BYTES),
}
_EXAMPLE = '{"register": 0, "meter": "flat-3", "key": "energy"}'


def check_values(entries: "Any", section: "Callable[[dict, dict, str], dict]") -> "Iterable[Value]":
    """Returns the checked values. `section` checks one object against a table of fields.

    A list that `long_list` has left in its file is checked only if the result goes to `in_order`.
    """
    if hasattr(entries, "texts"):
        return _checked(entries, section)
    if not isinstance(entries, (list, tuple)):
        raise ValueError
    return in_order(_checked(entries, section))


def in_order(values: "Iterable[Value]") -> list[Value]:
    """Sorts values by their registers, and raises ConfigError if two overlap."""
    ordered = list(values)
    _refuse_overlap(ordered)
    ordered.sort(key=lambda value: value.register)
    return ordered


def _checked(entries: "Iterable", section: "Callable") -> "Iterator[Value]":
    shared: dict = {}  # so that equal texts take heap once
    for index, entry in enumerate(entries):
        path = f"modbus.values[{index}]"
        if index == MAX_VALUES:
            raise ConfigError(f"{path}: a map has up to {MAX_VALUES} values")
        if not isinstance(entry, dict):
            raise ConfigError(f"{path}: allowed: an object such as {_EXAMPLE}")
        fields = section(entry, _FIELDS, path + ".")
        for name in ("register", "meter", "key"):
            if fields[name] is None:
                raise ConfigError(f"{path}.{name} is missing, as in {_EXAMPLE}")
        texts = [shared.setdefault(fields[name], fields[name]) for name in ("meter", "key", "unit")]
        yield Value(fields["register"], *texts)


def _refuse_overlap(values: list[Value]) -> None:
    starts = [value.register for value in values]
    ascending = sorted(starts)
    for lower, upper in zip(ascending, ascending[1:]):
        if upper < lower + BLOCK_REGISTERS:
            first = starts.index(lower)
            second = starts.index(upper, first + 1 if upper == lower else 0)
            raise ConfigError(
                f"modbus.values[{second}].register: {upper} overlaps modbus.values[{first}], "
                f"which takes {lower} to {lower + BLOCK_REGISTERS - 1}; the first free register "
                f"after all others is {ascending[-1] + BLOCK_REGISTERS}"
            )
