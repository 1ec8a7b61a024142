"""An owner's profile sets its maker's timing, in the source and in a compiled library."""

import os
import shutil
import subprocess
import sys

import pytest

from umbus_tools.deployment.micropython import interpreter_command, run_script
from umbus_tools.deployment.sources import package_folder

pytestmark = pytest.mark.skipif("UMBUS_SHORTENED" in os.environ, reason="it needs the source")

PROFILE = """
from umbus.meters.profile import Profile

REPLY_WINDOW_MS = 400
SETTLE_MS = 900

PROFILE = Profile(media=("water",))
"""
ASK = """
import sys
from umbus.master import Target

for maker in ("ACM", "BCM", "KAM", "ZR_"):
    print(*(Target(1, manufacturer=maker).need(each) for each in ("REPLY_WINDOW_MS", "SETTLE_MS")))
print(*sorted(name for name in sys.modules if "umbus.meters." in name or "models" in name))
"""
TIMINGS = ["400 900", "0 0", "0 0", "550 0"]  # BCM's row names a version, so its timing is ignored
COMPILE = """
from pathlib import Path
from umbus_tools.deployment.micropython import compile_package, write_tree

write_tree(Path("compiled"), compile_package("umbus"))
"""


@pytest.fixture
def checkout(tmp_path):
    """A copy of the library, with a profile added as the manual says."""
    library = shutil.copytree(package_folder("umbus"), tmp_path / "umbus")
    (library / "meters/acme.py").write_text(PROFILE)
    models = (library / "models.py").read_text("utf-8")
    models = models.replace("\nACW ", "\nACM acme\nBCM acme 01\nACW ")
    (library / "models.py").write_text(models, "utf-8")
    return tmp_path


def run_in(folder, command, script):
    paths = {"PYTHONPATH": str(folder), "MICROPYPATH": f".frozen:{folder}"}
    done = subprocess.run(
        [*command, "-c", script], cwd=folder, env=os.environ | paths, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize("on_pc", [True, False])
def test_the_source_takes_the_timing_and_loads_no_built_in_profile(checkout, on_pc):
    *timings, loaded = run_in(checkout, [sys.executable] if on_pc else interpreter_command(), ASK)
    assert timings == TIMINGS
    assert loaded == "umbus.meters.acme umbus.meters.profile umbus.models"


def test_a_compiled_master_has_the_timing_and_loads_no_profile_at_all(checkout):
    run_in(checkout, [sys.executable], COMPILE)
    assert run_script(ASK, checkout / "compiled").splitlines() == [*TIMINGS, ""]
