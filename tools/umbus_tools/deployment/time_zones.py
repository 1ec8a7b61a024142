"""Turns a time zone's name into its POSIX rule, since a board has no tables."""

import difflib
from importlib import resources

from umbus_logger.clock.zone import Zone
from umbus_logger.config.document import ConfigError


def rule_for(text: str) -> str:
    """`text` is a name such as Europe/Berlin, or a rule already."""
    tzdata = resources.files("tzdata")
    names = {name.lower(): name for name in (tzdata / "zones").read_text("ascii").split()}
    wanted = text.strip().lower().replace(" ", "_")
    # POSIX counts GMT+1 to the west, and so do the tables: too easily mistaken.
    if wanted in names and not wanted.startswith(("gmt+", "gmt-")):
        # A zone's file ends with the rule for all times after its last listed change.
        return (tzdata / "zoneinfo" / names[wanted]).read_bytes().split(b"\n")[-2].decode()
    try:
        Zone(text.strip())
    except ValueError:
        by_city = {name.rpartition("/")[2]: name for name in names if "/" in name}
        near = difflib.get_close_matches(wanted.rpartition("/")[2], by_city, 1, 0.8)
        is_offset = any(letter.isdigit() for letter in wanted)
        hint = f'did you mean "{names[by_city[near[0]]]}"? ' if near and not is_offset else ""
        raise ConfigError(
            f'time_zone: "{text}" is unknown; {hint}allowed: a name such as "Europe/Berlin", '
            'or a POSIX rule such as "CET-1CEST,M3.5.0,M10.5.0/3"'
        )
    return text.strip()
