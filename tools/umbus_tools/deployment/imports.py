"""Finds the modules that are loaded together, so that the logger's table can drive the build."""

import ast
import functools
from collections.abc import Iterable

from umbus_logger.app.table import CORE, TABLE
from umbus_tools.deployment.sources import module_name

_LOGGER = "umbus_logger."
# What umbus_start and the ways to run load beside the table's core.
_ENTRIES = (
    "umbus_logger.app.mains",
    "umbus_logger.network.port",
    "umbus_boards.esp32",
    "umbus_boards.rp2",
    "umbus.uart",
)
# These run before the core is loaded, and must not bring all of it along.
_BEFORE_CORE = (
    "umbus_logger.system.files",
    "umbus_logger.system.timekeeper",
    "umbus_logger.app",
    "umbus_logger.app.startup",
    "umbus_logger.config.startup",
)


def resident_modules(sources: dict[str, str]) -> set[str]:
    """Names the modules that a running logger never unloads, and that a Pico runs in place."""
    return loaded_with(sources, [_LOGGER + CORE, *_ENTRIES])


def loaded_with(sources: dict[str, str], entries: Iterable[str]) -> set[str]:
    """Names these modules, their packages, and all that their top-level imports load."""
    return set(_in_loading_order(sources, entries))


def groups_loaded_together(sources: dict[str, str]) -> list[list[str]]:
    """Lists the logger's modules that only ever come and go together, in their loading order."""
    core = loaded_with(sources, [_LOGGER + CORE])
    packages = {module_name(path) for path in sources if path.endswith("/__init__.py")}
    users: dict[str, set[str]] = {}
    for entry in _entries(sources) | packages:
        for name in loaded_with(sources, [entry]):
            if name not in core or entry in (_LOGGER + CORE, *_BEFORE_CORE):
                users.setdefault(name, set()).add(entry)
    groups: dict[frozenset[str], list[str]] = {}
    for name in _in_loading_order(sources, sorted(users)):
        if name.startswith(_LOGGER) and name not in packages:
            groups.setdefault(frozenset(users[name]), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def _entries(sources: dict[str, str]) -> set[str]:
    """Names the modules that the table or a function asks for, and those that nothing imports."""
    names = {module_name(path) for path in sources}
    entries = {_LOGGER + word for word in (CORE + TABLE).split()} | set(_BEFORE_CORE)
    at_top = {name for text in sources.values() for name in _imports(text)[0]}
    for text in sources.values():
        entries.update(_imports(text)[1])
    return names & entries | names - at_top


def _in_loading_order(sources: dict[str, str], entries: Iterable[str]) -> list[str]:
    texts = {module_name(path): text for path, text in sources.items()}
    begun: set[str] = set()
    loaded = []

    def load(name: str) -> None:
        if name in texts and name not in begun:
            begun.add(name)
            for needed in (name.rpartition(".")[0], *_imports(texts[name])[0]):
                load(needed)
            loaded.append(name)

    for entry in entries:
        load(entry)
    return loaded


@functools.cache
def _imports(text: str) -> tuple[list[str], list[str]]:
    """Gives what may be modules: those that a source imports at its top, and those it may later."""
    tree = ast.parse(text)
    later: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            later += [name for each in ast.walk(node) for name in _imported(each)]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            later.append(node.value)
    return [name for node in tree.body for name in _imported(node)], later


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom) and node.module:
        return [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
    return []
