"""Freezes the whole logger into an image of your own: name this file as FROZEN_MANIFEST."""

# MicroPython's build supplies `include`, `require` and `freeze`, and runs this in its own folder.
# ruff: noqa: F821

import atexit
import shutil
import sys
import tempfile
from pathlib import Path

sys.path[:0] = [str(Path.cwd().parent / top) for top in ("lib", "firmware", "boards", "tools")]

from umbus_tools.deployment import shortening, sources  # noqa: E402

include("$(PORT_DIR)/boards/manifest.py")
# Without the networking bundle, or a Pico W's image would reach into its file system.
require("umqtt.simple")

# The same source as `umbus deploy` compiles, of which the pages exist in no file.
staged = Path(tempfile.mkdtemp(prefix="umbus-frozen-"))
atexit.register(shutil.rmtree, staged)
modules = shortening.shorten(sources.firmware_sources("esp32", "rp2"))
symbols = [name.replace("/", "_") for name in modules]
for name, text in modules.items():
    # To the build, config_check.py and config/check.py are one C name. A package gets another.
    if "_" in Path(name).stem and symbols.count(name.replace("/", "_")) > 1:
        name = name.removesuffix(".py") + "/__init__.py"
    (staged / name).parent.mkdir(parents=True, exist_ok=True)
    (staged / name).write_text(text, "utf-8")
freeze(str(staged), opt=3)
