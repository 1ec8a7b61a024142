"""Finds the profile of a model: what its records mean beyond the standard. See docs/profiles.md."""

import sys

from umbus.cache import HAS_ROOM, unload
from umbus.decoding.frame import manufacturer_name
from umbus.decoding.media import medium_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus.decoding.layout import Kind

# A manufacturer, its module, and the versions in hex that the module is for, if not all. The first
# row that fits counts. It is one text, as each short string would stay in a board's RAM for good.
_MODELS = """
ABB abb 20
ABB emu 02
ACW itron
APT axioma 0B
AXI axioma 0A 0B 0C
AXI axioma_w1 01 10 20
DFS danfoss
DME diehl 20 2F 40 41
EFE engelmann 00
ELS diehl 2F
ELT saia
EMH nzr 00
EMH emh
EMU emu 10
FIN saia
GAV gavazzi_em24 00
GAV gavazzi_5a 5A
GAV gavazzi_em340 C7
GAV gavazzi
HYD diehl 20 2F 40 41
IME ime 66
IME emu 1D
INM inepro
JAN janitza 09
KAM kamstrup 08 19 1C 34 35 39 40
KAM kamstrup_302 30
KAM gavazzi_em24 33
LGB g350 40
LUG ultraheat 07 0A
LUG landis_gyr
NZR nzr
PAD eastron 01
PLO plo
SBC saia
SEC schneider
SIE ultraheat 01
SLB itron
TIP tip 02
ZPM zpm
ZRI zenner_c5 88
ZR_ zenner
"""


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
    module = find_profile(manufacturer, version)
    return module.PROFILE if module and module.PROFILE.covers(version, medium) else None


def find_profile(manufacturer: str | None, version: int | None = None) -> "Any":
    """Loads and returns the module with a model's profile, or returns None.

    Without a version, it finds only a module that is for all of the maker's versions.
    """
    at = 0
    while at := _MODELS.find("\n%s " % manufacturer, at) + 1:
        row = _MODELS[at : _MODELS.find("\n", at)].split()
        if len(row) == 2 or version is not None and "%02X" % version in row:
            return _load(row[1])
    return None


def _load(name: str) -> "Any":
    """Imports a profile. A board first unloads the others, whose layouts do not need them."""
    path = "umbus.meters." + name
    if path not in sys.modules:
        if not HAS_ROOM:
            unload("umbus.meters.", "umbus.meters.profile")
        __import__(path)
    return sys.modules[path]
