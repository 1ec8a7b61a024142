"""`mpremote mip install package.json` gives a board the whole of lib/umbus."""

import json
import os
import tomllib
from pathlib import Path
from types import SimpleNamespace

from mpremote import mip

from support.replies import reply
from umbus_tools.deployment.micropython import run_script

ROOT = Path(__file__).parents[2]


def test_it_lists_every_file_and_the_version():
    package = json.loads((ROOT / "package.json").read_text())
    names = sorted(path.relative_to(ROOT / "lib").as_posix() for path in ROOT.glob("lib/**/*.py"))
    assert package["urls"] == [[name, f"lib/{name}"] for name in names]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert package["version"] == project["version"]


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
