"""Finds the timings that an owner has set in a profile of their own, such as REPLY_WINDOW_MS.

A compiled library lacks this module. The build writes its result into master.py, so that a board's
master loads neither a profile nor the table of models.
"""

from umbus import models

_NAMES = ("REPLY_WINDOW_MS", "REST_MS", "ATTEMPTS", "SETTLE_MS")


def profile_timings() -> dict[str, dict[str, int]]:
    """Returns rows for `master.TIMINGS`, from each module that serves all of a maker's versions.

    Such a row of `models.MODELS` reads `ACM acme`. No built-in row has that form, so no built-in
    profile is loaded.
    """
    timings, seen = {}, set()
    for row in map(str.split, models.MODELS.split("\n")):
        if len(row) == 2 and row[0] not in seen:
            seen.add(row[0])
            if "." not in row[1]:
                module = __import__("umbus.meters." + row[1], None, None, ["PROFILE"])
                if own := {name: getattr(module, name) for name in _NAMES if hasattr(module, name)}:
                    timings[row[0]] = own
    return timings
