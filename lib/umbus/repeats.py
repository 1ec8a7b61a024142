"""Tells a page that a meter has measured anew from a further one. Few meters load this."""

from umbus import decode
from umbus.errors import Error

# Of what is measured at the moment. A page with another total, date or number is never dropped.
_RATE_UNITS = "W MJ/h var VA m³/h kg/h °C K bar V A Hz"


def is_measured_anew(frame: bytes, earlier: bytes, key: bytes | None) -> bool:
    """Whether the two pages differ in nothing but present rates, such as a power."""
    try:
        page, other = decode(frame, key), decode(earlier, key)
    except Error:
        return False
    if page.error or page.keys != other.keys or page.manufacturer_data != other.manufacturer_data:
        return False
    for index, unit in enumerate(page.units):
        is_rate = unit in _RATE_UNITS.split() or page.keys[index].startswith(b"power_factor")
        if not (is_rate and page.current[index]):
            if page.json_value(index) != other.json_value(index):
                return False
    return True
