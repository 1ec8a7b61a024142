"""Names for what a reply's header says: who sent it, and in what state the meter is."""

_STATE_BITS = 0x03

_MOST_MAKERS = 16
_MAKERS: dict[int, str] = {}  # those met, by code: a board is slow to make a str

# By device type, from 00 on.
_MEDIA = (
    "other",
    "oil",
    "electricity",
    "gas",
    "heat_return",
    "steam",
    "warm_water",
    "water",
    "heat_cost_allocator",
    "compressed_air",
    "cooling_return",
    "cooling_flow",
    "heat_flow",
    "heat_cooling",
    "bus_component",
    "unknown",
)
# The rarer ones are CSV, which takes a board less heap.
_FURTHER_MEDIA = b"""\
code,name
10,irrigation
11,water_logger
12,gas_logger
13,gas_converter
14,calorific_value
15,hot_water
16,cold_water
17,dual_water
18,pressure
19,ad_converter
1A,smoke_alarm
1B,room_sensor
1C,gas_detector
1D,co_alarm
1E,heat_alarm
1F,sensor
20,breaker
21,valve
25,display
28,waste_water
29,garbage
30,service_tool
31,gateway
32,repeater
33,two_way_repeater
36,radio_system
37,radio_meter
38,wired_adapter
"""

_STATUS_FLAGS = (
    # the bits that matter, their value, the flag, whether it is a fault
    (_STATE_BITS, 0x01, "busy", False),
    (_STATE_BITS, 0x02, "application_error", True),
    (_STATE_BITS, 0x03, "alarm", True),
    (0x04, 0x04, "power_low", True),
    (0x08, 0x08, "permanent_error", True),
    (0x10, 0x10, "temporary_error", True),
    (0x20, 0x20, "vendor_bit_5", False),
    (0x40, 0x40, "vendor_bit_6", False),
    (0x80, 0x80, "vendor_bit_7", False),
)


def identification(data: bytes) -> str:
    """The id in the first four bytes, as 8 hex characters."""
    return "%04X%04X" % (data[3] << 8 | data[2], data[1] << 8 | data[0])


def manufacturer_name(code: int) -> str:
    """The three letters of a 16-bit manufacturer code."""
    name = _MAKERS.get(code)
    if not name:
        name = "%c%c%c" % (64 + (code >> 10 & 31), 64 + (code >> 5 & 31), 64 + (code & 31))
        if len(_MAKERS) < _MOST_MAKERS:
            _MAKERS[code] = name
    return name


def medium_name(code: int) -> str:
    """The name of a device type, such as "heat_return"."""
    if code < len(_MEDIA):
        return _MEDIA[code]
    row = _FURTHER_MEDIA.find(b"\n%02X," % code)
    if row < 0:
        return "reserved_%02x" % code
    return _FURTHER_MEDIA[row + 4 : _FURTHER_MEDIA.find(b"\n", row + 4)].decode()


def status_flags(status: int) -> list[tuple[str, bool]]:
    """The flags of a status byte, each with whether it is a fault."""
    return [(flag, fault) for bits, value, flag, fault in _STATUS_FLAGS if status & bits == value]
