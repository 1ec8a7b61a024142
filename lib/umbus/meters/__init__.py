"""Profiles: what one vendor's meter means beyond the standard. See docs/profiles.md."""

import gc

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
    if name and name not in globals():
        gc.collect()  # else the module lands amid garbage, and splits the free heap for good
        __import__("umbus.meters." + name)
        gc.collect()
    return globals().get(name or "")
