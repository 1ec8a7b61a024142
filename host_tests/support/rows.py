"""The rows of the logger's table of services and jobs, and what loading each takes."""

import json
from typing import NamedTuple

from umbus_logger.app.table import CORE, TABLE, row
from umbus_tools.deployment import bundle
from umbus_tools.deployment.interning import read_names
from umbus_tools.deployment.micropython import run_script, write_tree

ROWS = [line.split()[0] for line in TABLE.strip().splitlines()]

# It loads `before` and then `modules`, in a heap that holds no other module of the logger.
_MEASURE = """
import asyncio, asyncio.event, asyncio.lock, asyncio.stream
import binascii, errno, gc, hashlib, json, os, select, socket, struct, sys, time
for name in open(sys.argv[1]).read().split("\\0"):
    hasattr(gc, name)  # A name is never unloaded, so it is no part of a row's figure.
for number in range(300):
    sys.modules["~%d" % number] = gc  # The table of modules must not grow during a measurement.
def used_bytes():
    [[] for _ in range(99)]  # overwrites stale pointers on the stack
    gc.collect()
    return gc.mem_alloc()
def load(before, modules):
    for name in before:
        __import__(name)
    known, used_before = list(sys.modules), used_bytes()
    for name in modules:
        __import__(name)
    return used_bytes() - used_before, [name for name in sys.modules if name not in known]
print(json.dumps(load(*PLAN)))
"""


class Load(NamedTuple):
    bytes: int
    modules: list[str]


def service_below(name):
    """Names the service that is loaded whenever this row is, if there is one."""
    if name == "home_assistant":
        return "mqtt"
    return name.partition(".")[0] if "." in name else None


def measure_rows(folder):
    """Gives the `Load` of "core" and of each row, on the unix port."""
    files = bundle.library_files("host")
    names = {name for module in files.values() for name in read_names(module)[0]}
    for path in files:  # An import makes names of a module's path, and of its last word.
        words = path.removesuffix(".mpy").split("/")
        names |= {text.encode() for text in (f"{folder}/{path}", ".".join(words), *words)}
    write_tree(folder, files | {"names": b"\0".join(names)})

    def load(before, modules):
        script = f"PLAN = {[before, modules]}{_MEASURE}"
        return Load(*json.loads(run_script(script, folder, str(folder / "names"), heap="2m")))

    core = ["umbus_logger." + name for name in (*CORE.split(), "app.mains")]
    loads = {"core": load([], core)}
    for name in ROWS:
        service = service_below(name)
        loads[name] = load(core + (row(service).modules if service else []), row(name).modules)
    return loads
