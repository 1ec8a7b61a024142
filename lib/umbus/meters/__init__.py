"""Profiles: what one vendor's meter means beyond the standard. See docs/profiles.md."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MODULES: dict[str | None, str] = {
    "DFS": "danfoss",
    "LUG": "landis_gyr",
    "PLO": "plo",
    "ZPM": "zpm",
    "ZR_": "zenner",
}


def find_profile(manufacturer: str | None) -> "Any":
    """The module of a manufacturer's profile, which is loaded only now, or None."""
    name = _MODULES.get(manufacturer)
    if name is None:
        return None
    if name not in globals():  # where an import puts it
        __import__("umbus.meters." + name)
    return globals()[name]
