"""The fixed structure of CI 73 and 77, which loads only when met."""

from umbus.header import identification, medium_name
from umbus.values import reverse

_CI_MSB_FIRST = 0x77

# In the status byte
_BINARY = 0x01
_STORED = 0x02

# Its 16 media as the variable structure's device types. A to E also mean "mode 2", MSB first.
_DEVICE_TYPES = (0, 1, 2, 3, 4, 5, 6, 7, 8, 0x0F, 3, 4, 6, 7, 8, 0x0F)
_MODE_2_MEDIA = range(0xA, 0xF)

_UNIT_BITS = 0x3F
_HISTORIC_COUNTER_1 = 0x3E  # in the place of a unit
# Nine units each, rising by tens from Wh, kJ, W, kJ/h, ml and ml/h: the VIF of each first one.
_FIRST_SCALED_UNIT = 0x02
_SCALED_VIFS = (0x03, 0x0B, 0x2B, 0x33, 0x10, 0x38)
_OTHER_VIFS = {0x38: b"\x64", 0x39: b"\x6e", 0x3F: b"\xfd\x3a"}  # °C, HCA units, no unit

# In the variable structure
_DIF_INT_32 = 0x04
_DIF_BCD_8 = 0x0C
_DIF_STORAGE_1 = 0x40
_EXTENDED = 0x80
_RESERVED_VIF = b"\x6f"
_VIFE_TIMES_1000 = b"\xfd"
_VIFE_NO_ERROR = b"\x00"


def read(ci: int, data: bytes) -> tuple[str, str, int, int, bytes]:
    """The id, medium, access number and status, and the two counters rewritten as records."""
    access_number, status, first_unit, second_unit = data[4:8]
    medium = first_unit >> 6 | second_unit >> 6 << 2
    identity, first, second = data[:4], data[8:12], data[12:]
    if ci == _CI_MSB_FIRST or medium in _MODE_2_MEDIA:
        identity, first, second = reverse(identity), reverse(first), reverse(second)

    dif = _DIF_INT_32 if status & _BINARY else _DIF_BCD_8
    if status & _STORED:
        dif |= _DIF_STORAGE_1
    body = b""
    for unit, counter in ((first_unit, first), (second_unit, second)):
        if unit & _UNIT_BITS == _HISTORIC_COUNTER_1:
            dif, unit = dif | _DIF_STORAGE_1, first_unit
        body += bytes((dif,)) + _vifs(unit & _UNIT_BITS) + counter
    return identification(identity), medium_name(_DEVICE_TYPES[medium]), access_number, status, body


def _vifs(unit: int) -> bytes:
    quantity, exponent = divmod(unit - _FIRST_SCALED_UNIT, 9)
    if not 0 <= quantity < len(_SCALED_VIFS):
        return _OTHER_VIFS.get(unit, _RESERVED_VIF)
    vif = _EXTENDED | _SCALED_VIFS[quantity] + exponent % 3
    return bytes((vif,)) + _VIFE_TIMES_1000 * (exponent // 3) + _VIFE_NO_ERROR
