import functools
import subprocess
import sys

import pytest
from hypothesis import settings

import umbus
from support.site import Site
from umbus_logger.system import files
from umbus_tools.deployment import micropython as runtime
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.simulator import Bus
from umbus_tools.virtual_board import Scenario, VirtualBoard

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def forget_earlier_tests():
    """What is remembered of a patched profile or a damaged file must not reach the next test."""
    files.damaged.clear()
    umbus.forget_layouts()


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


@pytest.fixture
def site(tmp_path):
    """A logger on this PC. It must break no rule of the bus, and meet no unexpected error."""
    with Site(tmp_path) as site:
        yield site
    assert site.bus.violations == []
    assert "Traceback" not in site.console
    assert "unexpected error" not in site.console


@pytest.fixture
def broker():
    with best_broker() as broker:
        yield broker


@pytest.fixture
def virtual_board(tmp_path):
    """Makes a board with the firmware installed. It must fall into none of its port's traps."""
    boards = []

    def make(name, meters, config, heap="560k", **scenario):
        board = VirtualBoard(tmp_path, name, Bus(meters), Scenario(**scenario), heap)
        if config is not None:
            board.install({"meters": [meter.primary for meter in meters]} | config)
        boards.append(board)
        return board

    yield make
    for board in boards:
        board.power_off()
    assert [fault for board in boards for fault in board.faults()] == []
