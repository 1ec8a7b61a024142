"""Names the media, which the standard calls device types."""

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


def medium_name(code: int) -> str:
    """Returns the name of a device type, such as "heat_return"."""
    if code < len(_MEDIA):
        return _MEDIA[code]
    row = _FURTHER_MEDIA.find(b"\n%02X," % code)
    if row < 0:
        return "reserved_%02x" % code
    return _FURTHER_MEDIA[row + 4 : _FURTHER_MEDIA.find(b"\n", row + 4)].decode()
