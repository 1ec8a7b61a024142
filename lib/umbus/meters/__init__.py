"""Profiles: what one vendor's meter means beyond the standard. See docs/profiles.md."""

if False:  # see telegram.py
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
    return name and __import__("umbus.meters." + name, None, None, "*")
