"""Facts about the running release that the core needs. The files are in docs/formats.md."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

UPDATE_KEY_PATH = "/update-key.pub"  # without it, updates are off
SECOND_PACK_PATH = "/umbus-b.pack"  # a release that is arriving, or on trial
RECORD_PATH = "/update.json"  # the last release that came


def on_trial() -> "Any":
    """Returns the module umbus_start while this release is on trial, and otherwise None."""
    return sys.modules.get("umbus_start")
