"""Finds the heap in which a virtual board has room for some rows of the table, and no more."""

from umbus_tools.simulator import Bus
from umbus_tools.virtual_board import Scenario, VirtualBoard

_AMPLE_KIB = 560
# A prelude that gives the logger's scheduler the name `jobs[0]`, once there is one.
CATCH_JOBS = """
import sys
from umbus_logger.system.jobs import Jobs
jobs, make_jobs = [], Jobs.__init__
def catch_jobs(self, *arguments):
    jobs.append(self)
    make_jobs(self, *arguments)
Jobs.__init__ = catch_jobs
"""
# The stand-ins bring some 400 names that no board has. They would make MicroPython's table of names
# take a step in the middle of a test. This prelude takes the step first, which costs NAMES_KIB.
GROW_NAMES = """
for number in range(2100):
    hasattr(number, "!%x" % number)
"""
NAMES_KIB = 38
_TELL_SPARE_BYTES = """
from umbus_logger.system.supervisor import Supervisor
run = Supervisor.run
def telling(self):
    jobs[0].make_room()
    sys.modules["world"].tell("spare", spare_bytes=jobs[0].spare_bytes_beside(%r))
    return run(self)
Supervisor.run = telling
"""


def least_heap_kib(folder, name, config, rows):
    """Gives the heap in which `rows` just fit at the start, with GROW_NAMES as the prelude."""
    folder = folder / "sizing"
    folder.mkdir(exist_ok=True)
    prelude = GROW_NAMES + CATCH_JOBS + _TELL_SPARE_BYTES % (rows,)
    scenario = Scenario(prelude=prelude, wifi_down=[(0, 1 << 40)])
    board = VirtualBoard(folder, name, Bus([]), scenario, f"{_AMPLE_KIB}k")
    board.install(config)
    board.run(5000)
    return _AMPLE_KIB - board.reports("spare")[0]["spare_bytes"] // 1024
