"""`mpremote mip install package.json` gives a board the whole of lib/umbus."""

import json
import math
import os
import tomllib
from pathlib import Path
from types import SimpleNamespace

from mpremote import mip

from support.replies import reply
from umbus_tools.deployment.micropython import run_script
from umbus_tools.deployment.package import package_files

ROOT = Path(__file__).parents[2]


def test_it_lists_every_module_and_the_version():
    package = json.loads((ROOT / "package.json").read_text())
    sources = (path.relative_to(ROOT / "lib") for path in ROOT.glob("lib/umbus/**/*.py"))
    names = sorted(path.with_suffix(".mpy").as_posix() for path in sources)
    for left_out in ("cpython", "profile_timings", "meters/__init__"):  # the last one has no code
        names.remove(f"umbus/{left_out}.mpy")
    assert package["urls"] == [[name, f"lib/compiled/{name}"] for name in names]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert package["version"] == project["version"]


def test_the_compiled_library_is_up_to_date():
    found = {
        path.relative_to(ROOT).as_posix(): path.read_bytes()
        for path in [*ROOT.glob("lib/compiled/**/*.mpy"), ROOT / "package.json"]
    }
    wanted = package_files(ROOT)
    stale = [name for name in found | wanted if found.get(name) != wanted.get(name)]
    assert not stale, "run `make package`"


def test_it_takes_no_more_flash_than_the_manual_says():
    """littlefs gives a file of over 512 bytes whole blocks, and counts four for a folder."""
    paths = list(ROOT.glob("lib/compiled/**/*"))
    sizes = [path.stat().st_size for path in paths if path.is_file()]
    folders = len(paths) - len(sizes) + 1  # with /lib
    blocks = 4 * folders + sum(math.ceil(size / 4092) for size in sizes if size > 512)
    assert blocks * 4 <= 264


def test_what_mip_installs_works_alone(tmp_path):
    board = SimpleNamespace(
        fs_exists=os.path.exists,
        fs_mkdir=os.mkdir,
        fs_writefile=lambda path, data, **_: Path(path).write_bytes(data),
    )
    mip._install_package(board, str(ROOT / "package.json"), None, str(tmp_path), None, False)
    frame = reply("4C 06 12 00 00 00", maker="ZR_", medium=4)
    script = f"import umbus, umbus.master\nprint(umbus.decode({frame!r}).records[0].key)"
    assert run_script(script, tmp_path) == "cooling_energy\n"
