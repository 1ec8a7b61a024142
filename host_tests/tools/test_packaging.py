import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from umbus_logger import VERSION
from umbus_tools.deployment import bundle

ROOT = Path(__file__).parents[2]


def test_a_wheel_carries_the_whole_firmware(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "installed")
    script = (
        "from umbus_tools.deployment import bundle\n"
        "print(bundle.__file__, bundle.board_files('esp32'))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    where, _, files = output.strip().partition(" ")
    assert where.startswith(str(tmp_path)) and files == str(bundle.board_files("esp32"))


def test_one_version():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == VERSION
    assert f'"version": "{VERSION}"' in (ROOT / "package.json").read_text()
