"""Profiles: what one vendor's meter means beyond the standard. See docs/profiles.md."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Manufacturer codes, and after them their module. It is one text, as each short string would
# stay in a board's RAM for good.
_MAKERS = """
ABB:abb
ACW SLB:itron
APT AXI:axioma
DFS:danfoss
DME HYD:diehl
EFE:engelmann
ELT FIN SBC:saia
EMH:emh
EMU:emu
GAV:gavazzi
IME:ime
INM:inepro
KAM:kamstrup
LGB:g350
LUG:landis_gyr
NZR:nzr
PAD:eastron
PLO:plo
SEC:schneider
SIE:ultraheat
TIP:tip
ZPM:zpm
ZRI:zenner_c5
ZR_:zenner
"""

_MOST_REMEMBERED = 32
_MODULES: dict[str, str] = {}  # by the manufacturers met, so that a reading searches nothing


def find_profile(manufacturer: str | None) -> "Any":
    """The module of a manufacturer's profile, which is loaded only now, or None."""
    if not manufacturer:
        return None
    name = _MODULES.get(manufacturer)
    if name is None:
        at = _MAKERS.find(manufacturer)
        name = _MAKERS[_MAKERS.find(":", at) + 1 : _MAKERS.find("\n", at)] if at > 0 else ""
        if len(_MODULES) < _MOST_REMEMBERED:
            _MODULES[manufacturer] = name
    return load(name) if name else None


def load(name: str) -> "Any":
    """A module of this package."""
    if name not in globals():  # where an import puts it
        __import__("umbus.meters." + name)
    return globals()[name]
