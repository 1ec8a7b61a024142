"""Profiles: what one vendor's meter means beyond the standard. See docs/profiles.md."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MOST_REMEMBERED = 64
_MET: dict[tuple, str] = {}  # modules' names by model, so that a reading searches nothing
_TIMINGS: "dict[str, dict[str, int] | None]" = {}  # by manufacturer


def find_profile(manufacturer: str | None, version: int | None = None) -> "Any":
    """The module of a model's profile, which is loaded only now, or None.

    Without a version it is the module for all of the maker's versions, which has the timing.
    """
    name = _MET.get((manufacturer, version))
    if name is None:
        from umbus.models import module_name

        name = module_name(manufacturer, version)
        if len(_MET) < _MOST_REMEMBERED:
            _MET[manufacturer, version] = name
    if not name:
        return None
    if name not in globals():  # where an import puts it
        __import__("umbus.meters." + name)
    return globals()[name]


def find_timing(manufacturer: str, name: str) -> int:
    """A figure such as "REST_MS" from the module for all of a maker's versions, or 0."""
    if manufacturer not in _TIMINGS:
        from umbus.models import read_timing

        if len(_TIMINGS) >= _MOST_REMEMBERED:
            _TIMINGS.clear()
        _TIMINGS[manufacturer] = read_timing(manufacturer) or None
    timing = _TIMINGS[manufacturer]
    return timing.get(name, 0) if timing else 0
