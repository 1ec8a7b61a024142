import functools
import subprocess
import sys

import pytest
from hypothesis import settings

from umbus_tools import micropython as runtime

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def micropython(tmp_path_factory):
    """Runs a script under MicroPython with `umbus` as .mpy, and returns what it printed."""
    library = tmp_path_factory.mktemp("mpy")
    runtime.write_tree(library, runtime.compile_package("umbus"))
    return lambda script, *args, **options: runtime.run_script(script, library, *args, **options)


@pytest.fixture(scope="session")
def umbus_command():
    """Runs the `umbus` command in a process of its own, and returns the finished process."""
    run = functools.partial(subprocess.run, capture_output=True, encoding="utf-8", timeout=90)
    return lambda *args, **options: run(
        [sys.executable, "-m", "umbus_tools", *map(str, args)], **options
    )
