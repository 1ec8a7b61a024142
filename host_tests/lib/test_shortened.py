"""The library passes its tests as a board gets it, with private names and constants shortened."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import umbus
from umbus import profile_timings
from umbus_tools.deployment.micropython import write_tree
from umbus_tools.deployment.shortening import shorten
from umbus_tools.deployment.sources import package_sources

TESTS = Path(__file__).parent


def test_the_suite_passes_on_the_shortened_source(tmp_path):
    if os.environ.get("UMBUS_SHORTENED"):  # this is the inner run
        assert umbus.__doc__ is None
        return
    shortened = shorten(package_sources("umbus"))
    write_tree(tmp_path, {path: text.encode() for path, text in shortened.items()})
    shutil.copy(profile_timings.__file__, tmp_path / "umbus")  # which only the build imports
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", str(TESTS)],
        env=os.environ
        | {"PYTHONPATH": str(tmp_path), "UMBUS_SHORTENED": "1", "UMBUS_POPULATIONS": "40"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-4000:]
