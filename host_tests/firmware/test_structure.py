"""Who may import whom, and the names that modules had before they moved into rooms."""

import ast
import graphlib
import importlib
import json

import pytest

from umbus_logger.former_names import MOVED
from umbus_tools.deployment.sources import package_sources

# From the bottom up. Rooms of one floor do not know each other.
FLOORS = (
    "system",
    "config",
    "store",
    "formats",
    "billing",
    "polling network",
    "battery budget web uplink gateway modbus update",
    "app",
)
FLOOR_OF = {room: floor for floor, rooms in enumerate(FLOORS) for room in rooms.split()}
RELEASED = {
    "config_check": "check",
    "config_file": "ConfigError parse",
    "csv_rows": "header rows",
    "csv_text": "text_cell",
    "flash_log": "FlashLog",
    "log_codec": "Codec address_of frames_of pack_readout",
    "log_reader": "FORMAT_VERSION Reading Segment follow list_segments seal segment_path",
    "messages": "has_id iso_time quote reading_json topic topic_name",
}
NEED_MICROPYTHON = ("mqtt", "tls_context")
SOURCES = {
    path.removesuffix(".py").removesuffix("/__init__").replace("/", "."): text
    for package in ("umbus", "umbus_logger", "umbus_boards")
    for path, text in package_sources(package).items()
}


def statements(node, in_functions):
    """All that can run, so none under `if TYPE_CHECKING`."""
    for child in ast.iter_child_nodes(node):
        is_typing = isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"
        is_function = isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef)
        if not is_typing and (in_functions or not is_function):
            yield child
            yield from statements(child, in_functions)


def imports_of(module):
    """The library loads rare parts from within functions, and those may look back."""
    found = set()
    for node in statements(ast.parse(SOURCES[module]), module.split(".")[0] != "umbus"):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in SOURCES else node.module for name in names}
    return found & set(SOURCES)


@pytest.fixture(scope="module")
def imports():
    return {module: imports_of(module) for module in SOURCES}


def room_of(module):
    package, _, rest = module.partition(".")
    return rest.partition(".")[0] if package == "umbus_logger" else ""


def test_there_is_no_import_circle(imports):
    assert "umbus_logger.gateway" in imports["umbus_logger.app.mains"]  # from within a function
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(SOURCES)


def test_a_room_imports_only_rooms_below_it(imports):
    assert {room_of(module) for module in SOURCES} == {"", "former_names", *FLOOR_OF}
    upward = [
        (module, other)
        for module, others in imports.items()
        for other in others
        if room_of(other) not in ("", room_of(module))
        and FLOOR_OF[room_of(other)] >= FLOOR_OF.get(room_of(module), 0)
    ]
    assert upward == []


def test_no_part_is_handed_all_the_others():
    """So within the wiring, only its own functions are called with `parts`."""
    trees = [ast.parse(text) for module, text in SOURCES.items() if room_of(module) == "app"]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)}
    takers = {
        ast.unparse(node.func)
        for node in nodes
        if isinstance(node, ast.Call) and {"parts", "self"} & set(map(ast.unparse, node.args))
    }
    assert "load_page" in takers and takers - own == {"memory.compactly"}


@pytest.mark.parametrize("package", MOVED)
def test_former_names_import_on_a_pc(package):
    for former, heirs in MOVED[package].items():
        if former not in NEED_MICROPYTHON:
            module = importlib.import_module(f"{package}.{former}")
            heir = importlib.import_module(f"{package}.{heirs.split()[-1]}")
            public = {name: each for name, each in vars(heir).items() if name[0] != "_"}
            assert public and public.items() <= vars(module).items()


def test_released_functions_are_found_under_their_old_names_on_a_pc():
    missing = [
        f"{former}.{name}"
        for former, names in RELEASED.items()
        for name in names.split()
        if not hasattr(importlib.import_module("umbus_logger." + former), name)
    ]
    assert missing == []


def test_former_names_import_from_the_pack(virtual_board):
    prelude = f"""
import json
print(json.dumps({{
    name: dir(__import__("umbus_logger." + name, None, None, ["*"]))
    for name in {list(MOVED["umbus_logger"])}
}}))
"""
    board = virtual_board("pico-w", [], {}, heap="1m", prelude=prelude)
    board.run(1)
    found = json.loads(board.console.read_text())
    assert set(found) == set(MOVED["umbus_logger"]) and "Session" in found["mqtt"]
    for former, names in RELEASED.items():
        assert set(names.split()) <= set(found[former])


def test_no_text_is_matched_in_a_way_that_micropython_1_24_lacks():
    calls = [
        (module, node.func.attr, node.args)
        for module, text in SOURCES.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "").endswith("swith")
    ]
    too_new = [
        (module, ast.unparse(arguments[0]))
        for module, method, arguments in calls
        if isinstance(arguments[0], ast.Tuple) or len(arguments) > (2 if method[0] == "s" else 1)
    ]
    assert calls and too_new == []
