"""Writes package.json, and the compiled library that it lists. `make package` runs this.

`mip` installs files as they are, and the library's source is too large for a Pico's flash and heap.
"""

import json
import shutil
import tomllib
from pathlib import Path

from umbus_tools.deployment.micropython import compile_sources, write_tree
from umbus_tools.deployment.sources import package_sources

FOLDER = "lib/compiled"


def package_files(root: Path) -> dict[str, bytes]:
    """Returns package.json and each module's .mpy, by their paths in the checkout at `root`."""
    sources = package_sources("umbus")
    del sources["umbus/cpython.py"]
    modules = compile_sources(sources)
    version = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    urls = ",\n".join("    " + json.dumps([name, f"{FOLDER}/{name}"]) for name in sorted(modules))
    listing = f'{{\n  "version": "{version}",\n  "urls": [\n{urls}\n  ]\n}}\n'
    files = {f"{FOLDER}/{name}": module for name, module in modules.items()}
    return files | {"package.json": listing.encode()}


if __name__ == "__main__":
    compiled = package_files(Path.cwd())
    shutil.rmtree(FOLDER, ignore_errors=True)
    write_tree(Path.cwd(), compiled)
