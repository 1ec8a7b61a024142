"""The fixed structure, CI 73 and 77. Its two counters are rewritten as ordinary records."""

from umbus.header import medium_name
from umbus.runtime import const
from umbus.values import hex_digits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.telegram import Telegram

_MSB_FIRST_CI = const(0x77)
_BINARY = const(0x01)
_STORED = const(0x02)
_HISTORIC_COUNTER_1 = const(0x3E)

_MEDIA = b"\0\1\2\3\4\5\6\7\x08\x0f\3\4\6\7\x08\x0f"  # as device types
_SMALLEST_VIFS = b"\x03\x0b\x2b\x33\x10\x38"  # Wh, kJ, W, kJ/h, ml, ml/h: nine unit codes each
_SINGLE_VIFS = {0x38: b"\x64", 0x39: b"\x6e", 0x3F: b"\xfd\x3a"}


def read_fixed(telegram: "Telegram", ci: int, data: bytes) -> bytes:
    """Fills in the header from the 16 bytes, and returns the counters as records."""
    medium = data[6] >> 6 | data[7] >> 6 << 2
    fields = [data[:4], data[8:12], data[12:]]
    if ci == _MSB_FIRST_CI or 0xA <= medium <= 0xE:  # these media say "mode 2" themselves
        fields = [bytes(reversed(field)) for field in fields]
    telegram.id, telegram.access_number, telegram.status = hex_digits(fields[0]), data[4], data[5]
    telegram.medium = medium_name(_MEDIA[medium]).replace("_return", "")  # no side is given

    dif = (0x04 if data[5] & _BINARY else 0x0C) | (0x40 if data[5] & _STORED else 0)
    first, second = data[6] & 63, data[7] & 63
    records = bytes((dif,)) + _vif(first) + fields[1]
    if second == _HISTORIC_COUNTER_1:
        dif, second = dif | 0x40, first
    return records + bytes((dif,)) + _vif(second) + fields[2]


def _vif(unit: int) -> bytes:
    if not 0x02 <= unit <= 0x37:
        return _SINGLE_VIFS.get(unit, b"\x6f")  # 6F is reserved
    quantity, exponent = divmod(unit - 2, 9)
    # The VIFE FD multiplies by 1000, and 00 ends the chain.
    return (
        bytes((0x80 + _SMALLEST_VIFS[quantity] + exponent % 3,)) + b"\xfd" * (exponent // 3) + b"\0"
    )
