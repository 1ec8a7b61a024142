"""Which profile is for which model. It is needed only when a model is first met."""

import sys

_TIMING = "REPLY_WINDOW_MS REST_MS ATTEMPTS SETTLE_MS"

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


def module_name(manufacturer: str | None, version: int | None) -> str:
    """The name of a module in `meters`, or none."""
    at = 0
    while at := _MODELS.find("\n%s " % manufacturer, at) + 1:
        row = _MODELS[at : _MODELS.find("\n", at)].split()
        if len(row) == 2 or version is not None and "%02X" % version in row:
            return row[1]
    return ""


def read_timing(manufacturer: str) -> dict[str, int]:
    """The module does not stay loaded for this, since the meter may be of another model."""
    if not (name := module_name(manufacturer, None)):
        return {}
    path = "umbus.meters." + name
    was_loaded = path in sys.modules
    module = __import__(path, None, None, ["PROFILE"])
    if not was_loaded:
        del sys.modules[path]
        delattr(sys.modules["umbus.meters"], name)
    return {each: getattr(module, each) for each in _TIMING.split() if hasattr(module, each)}
