"""Checks `modbus.values`. Loaded only for a configuration that has some."""

from umbus_logger.config.document import ConfigError
from umbus_logger.config.modbus_map import BLOCK_REGISTERS, LONGEST_UNIT_BYTES, Value

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

MAX_VALUES = 1000
LAST_START = 65536 - BLOCK_REGISTERS
_FIELDS = {
    "register": ("number", None, 0, LAST_START),
    "meter": ("text", None, 1, 65),  # a name, or an address
    "key": ("text", None, 1, 128),
    "unit": ("text", None, 0, LONGEST_UNIT_BYTES),
}
_EXAMPLE = '{"register": 0, "meter": "flat-3", "key": "energy"}'


def check_values(entries: object, section: "Callable[[dict, dict, str], dict]") -> list[Value]:
    """In the order of their registers. `section` checks an object against a table of fields."""
    if not isinstance(entries, (list, tuple)) or len(entries) > MAX_VALUES:
        raise ValueError
    values = []
    for index, entry in enumerate(entries):
        path = f"modbus.values[{index}]"
        if not isinstance(entry, dict):
            raise ConfigError(f"{path}: allowed: an object such as {_EXAMPLE}")
        fields = section(entry, _FIELDS, path + ".")
        for name in ("register", "meter", "key"):
            if fields[name] is None:
                raise ConfigError(f"{path}.{name} is missing, as in {_EXAMPLE}")
        values.append(Value(**fields))
    _refuse_overlap(values)
    values.sort(key=lambda value: value.register)
    return values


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
