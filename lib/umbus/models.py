"""Tells what a meter is: its maker, its medium, and its profile. See docs/profiles.md."""

from umbus.decoding.frame import manufacturer_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus.decoding.layout import Kind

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

# A manufacturer, its profile, and the versions in hex that the profile is for, if not all. The
# first row that fits counts. `gavazzi.EM24` is EM24 in meters/gavazzi.py, and `abb` is PROFILE in
# meters/abb.py. The table is one text, as each short string would stay in a board's RAM for good.
MODELS = """
ABB abb 20
ABB other_electricity.EMU 02
ACW other_media.ITRON
APT danfoss.AXIOMA_HEAT 0B
AXI danfoss.AXIOMA_HEAT 0A 0B 0C
AXI danfoss.AXIOMA_W1 01 10 20
DFS danfoss.SONOMETER_40
DME other_media.DIEHL 20 2F 40 41
EFE other_media.ENGELMANN 00
ELS other_media.DIEHL 2F
ELT other_electricity.SAIA
EMH other_electricity.NZR 00
EMH other_electricity.EMH
EMU other_electricity.EMU 10
FIN other_electricity.SAIA
GAV gavazzi.EM24 00
GAV gavazzi.VERSION_5A 5A
GAV gavazzi.EM340 C7
GAV gavazzi.OTHER
HYD other_media.DIEHL 20 2F 40 41
IME other_electricity.IME 66
IME other_electricity.EMU 1D
INM other_electricity.INEPRO
JAN other_electricity.JANITZA 09
KAM kamstrup.MULTICAL 08 19 1C 34 35 39 40
KAM kamstrup.MULTICAL_302 30
KAM gavazzi.EM24 33
LGB landis_gyr.G350 40
LUG landis_gyr.T230 07 0A
LUG landis_gyr.UH50
NZR other_electricity.NZR
PAD other_electricity.EASTRON 01
PLO other_media.PLO
SBC other_electricity.SAIA
SEC other_electricity.SCHNEIDER
SIE landis_gyr.T230 01
SLB other_media.ITRON
TIP other_electricity.TIP 02
ZPM other_media.ZPM
ZRI other_media.ZENNER_C5 88
ZR_ other_media.ZENNER
"""


def medium_name(code: int) -> str:
    """Returns the name of a device type, such as "heat_return"."""
    if code < len(_MEDIA):
        return _MEDIA[code]
    row = _FURTHER_MEDIA.find(b"\n%02X," % code)
    if row < 0:
        return "reserved_%02x" % code
    return _FURTHER_MEDIA[row + 4 : _FURTHER_MEDIA.find(b"\n", row + 4)].decode()


def identify(kind: "Kind") -> tuple[str, int | None, str]:
    """Returns the manufacturer, version and medium of a kind of telegram, as far as it has them."""
    model = kind[2]
    medium = medium_name(model[-1]) if model else ""
    if len(model) <= 1:
        return "", None, medium
    return manufacturer_name(model[0] | model[1] << 8), model[2], medium


def profile_of(kind: "Kind") -> "Any":
    """Returns the Profile for a kind of telegram, or None."""
    manufacturer, version, medium = identify(kind)
    profile = find_profile(manufacturer, version)
    return profile if profile and profile.covers(version, medium) else None


def find_profile(manufacturer: str | None, version: int | None = None) -> "Any":
    """Loads and returns the Profile that the table lists for a model, or returns None.

    Without a version, it finds only a profile that is listed for all of the maker's versions.
    """
    at = 0
    while at := MODELS.find("\n%s " % manufacturer, at) + 1:
        row = MODELS[at : MODELS.find("\n", at)].split()
        if len(row) == 2 or version is not None and "%02X" % version in row:
            module, _, name = row[1].partition(".")
            return getattr(
                __import__("umbus.meters." + module, None, None, ["PROFILE"]), name or "PROFILE"
            )
    return None
