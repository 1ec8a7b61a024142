"""Profiles: what one vendor's meter means beyond the standard. See docs/profiles.md."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType

_MODULES = {"DFS": "danfoss", "LUG": "landis_gyr", "PLO": "plo", "ZPM": "zpm", "ZR_": "zenner"}


def find_profile(manufacturer: str | None) -> "ModuleType | None":
    """The module of a manufacturer's profile, which is loaded only now, or None."""
    name = _MODULES.get(manufacturer or "")
    return __import__("umbus.meters." + name, None, None, ("MEDIA",)) if name else None
