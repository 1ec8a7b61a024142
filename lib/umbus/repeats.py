"""Tells a page that comes again from a further one. Only pages of equal length load this."""

from umbus import decode
from umbus.errors import Error

_RECORDS_AT = {0x72: 19, 0x76: 19, 0x7A: 11}  # by CI field; a header's access number moves on
_BEHIND_CI = 7
# Of what is measured at the moment. A page with another total, date or number is never dropped.
_RATE_UNITS = "W MJ/h var VA m³/h kg/h °C K bar V A Hz"


def is_repeat(frame: bytes, frames: list[bytes], key: bytes | None) -> bool:
    """Whether the meter has come round, or is stuck at a page."""
    at = _RECORDS_AT.get(frame[6], _BEHIND_CI)
    start, alike = frame[at:-2][:2], b""
    for page in frames:
        if len(page) == len(frame) and (key or page.startswith(start, at)):
            if page[at:-2] == frame[at:-2]:
                return True
            alike = page
    return bool(alike) and _is_measured_anew(frame, alike, key)


def _is_measured_anew(frame: bytes, earlier: bytes, key: bytes | None) -> bool:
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
