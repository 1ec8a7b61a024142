"""Who may import whom, and what the firmware may ask of MicroPython."""

import ast
import graphlib

import pytest

from support.rows import ROWS
from umbus_logger.app.table import row
from umbus_tools.deployment.sources import package_sources

# From the bottom up. The folders of one floor do not import each other.
FLOORS = (
    "system",
    "store layouts",
    "clock formats places",
    "config network billing update",
    "alarms",
    "polling status",
    "archive uplink home_assistant web gateway modbus",
    "app",
)
FLOOR_OF = {folder: floor for floor, folders in enumerate(FLOORS) for folder in folders.split()}
LOG = ("umbus_logger.store.log", "umbus_logger.store.log_writer")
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
    """The library and the log load rare parts from within functions, and those may look back."""
    found, loads_own_parts = set(), module.split(".")[0] == "umbus" or module in LOG
    for node in statements(ast.parse(SOURCES[module]), not loads_own_parts):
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


def folder_of(module):
    package, _, rest = module.partition(".")
    return rest.partition(".")[0] if package == "umbus_logger" else ""


def test_there_is_no_import_circle(imports):
    assert "umbus_logger.update.trial" in imports["umbus_logger.app.mains"]  # within a function
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(SOURCES)


def test_a_folder_imports_only_folders_below_it(imports):
    assert {folder_of(module) for module in SOURCES} == {"", "former_names", *FLOOR_OF}
    upward = [
        (module, other)
        for module, others in imports.items()
        for other in others
        if folder_of(other) not in ("", folder_of(module))
        and FLOOR_OF[folder_of(other)] >= FLOOR_OF.get(folder_of(module), 0)
    ]
    assert upward == []


def test_only_the_wiring_imports_the_parts_other_than_for_typing(imports):
    users = [module for module, others in imports.items() if "umbus_logger.app.parts" in others]
    assert users == ["umbus_logger.app.wiring"]


def test_outside_the_app_only_a_rows_load_sees_all_the_parts():
    """The scheduler hands them to each `load`, and the status tells of every part."""
    takers = {
        (module.removeprefix("umbus_logger."), node.name)
        for module, text in SOURCES.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and folder_of(module) != "app"
        if any("Parts" in ast.unparse(argument) for argument in node.args.args)
    }
    assert ("polling.job", "load") in takers
    assert {taker for taker in takers if taker[1] != "load"} == {
        ("system.jobs", "__init__"),
        ("status", "__init__"),
        ("update.trial", "begin_listening"),
    }


def test_each_row_ends_with_a_module_that_has_load():
    for name in ROWS:
        modules = row(name).modules
        assert set(modules) <= set(SOURCES) and "\ndef load(parts" in SOURCES[modules[-1]], name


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
