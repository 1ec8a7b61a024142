"""Prepares the source for a small heap, in which each module and each distinct name takes room.

Modules that are always loaded together become one, and what only one module knows gets a short
name that all modules share. Public names, classes and coroutines keep theirs, and tracebacks show
them. A board also drops what has only served its start. The code means the same either way.
"""

import ast
import builtins
import itertools
import re
from collections.abc import Iterator

from umbus_tools.deployment import rare, start_up, units
from umbus_tools.deployment.sources import fold_constants
from umbus_tools.deployment.syntax import (
    WORD,
    Definition,
    assigned_names,
    imported_names,
    parse,
    statements,
    strings,
)

# By package: the modules that go into its __init__, each after those that it imports.
UNITS = {
    "umbus": "errors values frame header structure dates layout cache records telegram decoder",
    "umbus_boards": "models wifi microcontroller esp32 rp2",
    "umbus_logger/app": "parts uplink mains",
    "umbus_logger/billing": "totals",
    "umbus_logger/config": "document settings",
    "umbus_logger/formats": "text messages",
    "umbus_logger/modbus": "block readings group registers server",
    "umbus_logger/network": "errors packets blocking access",
    "umbus_logger/polling": (
        "meter roster bus alarms places recorder schedule inspection poller books status"
    ),
    "umbus_logger/store": "codec reader log_state flash_log register",
    "umbus_logger/system": "files memory recovery timekeeper supervisor services",
    "umbus_logger/uplink": "mqtt backlog failures publisher remote alarm_news info_news",
    "umbus_logger/web": "http login server api",
}
_PRIVATE = re.compile(r"\b_[A-Za-z]\w*")
_ENTRY = "umbus_logger/app/__init__.py"
_CALLED_BY_OTHERS = ("umbus/", _ENTRY)  # who may name any public parameter
# What a board keeps loaded beside the units.
_ALSO_STAYING = (
    "umbus/address.py",
    "umbus/link.py",
    "umbus/master.py",
    "umbus_logger/network/connection.py",
    "umbus_logger/network/dialer.py",
    "umbus_logger/network/port.py",
)
_ON_BOARDS_ONLY = "umbus_boards/microcontroller.py"
_SHORT_OF_HEAP = "umbus_boards/esp32.py"  # a Pico is shorter of flash, and runs code in place


def link(sources: dict[str, str]) -> dict[str, str]:
    """Takes and gives source by paths such as "umbus/link.py"."""
    trees, fixed = _read(sources)
    is_for_board = _ON_BOARDS_ONLY in trees
    members = {
        folder: [name for name in listed.split() if f"{folder}/{name}.py" in trees]
        for folder, listed in UNITS.items()
    }
    units.redirect_imports(trees, members)
    if is_for_board:
        start_up.mark_spent_functions(trees, _ENTRY, fixed)
    if _SHORT_OF_HEAP in trees:
        rare.mark(trees, rare.FUNCTIONS)
    imported = {name for tree in trees.values() for name in units.whole_imports(tree)}
    linked: dict[str, ast.Module] = {}
    for folder, names in members.items():
        if names:
            numbers = itertools.count()
            paths = [f"{folder}/{name}.py" for name in (*names, "__init__")]
            parts = {path: _shorten(path, trees.pop(path), fixed, numbers) for path in paths}
            linked |= units.merge(parts, imported)
    linked |= {path: _shorten(path, tree, fixed, itertools.count()) for path, tree in trees.items()}
    if _SHORT_OF_HEAP in sources:
        linked |= rare.split_off(linked)
    if is_for_board:
        linked[start_up.MODULE + ".py"] = start_up.dropper(linked)
    for tree in linked.values():
        _slim_classes(tree)
    return {path: ast.unparse(tree) for path, tree in linked.items()}


def shorten_names(sources: dict[str, str]) -> dict[str, str]:
    """All that frozen modules need: they take no heap, but each name takes flash."""
    trees, fixed = _read(sources)
    return {
        path: ast.unparse(_shorten(path, tree, fixed, itertools.count()))
        for path, tree in trees.items()
    }


def lasting_texts(linked: dict[str, str], path: str) -> set[str]:
    """The texts of a linked module that a board would hold for good in any case."""
    stays = path in _ALSO_STAYING or path.removesuffix("/__init__.py") in UNITS
    is_for_board = start_up.MODULE + ".py" in linked
    return set(strings(ast.parse(linked[path]))) if stays and is_for_board else set()


def _read(sources: dict[str, str]) -> tuple[dict[str, ast.Module], set[str]]:
    """The trees, and the names that must stay as they are."""
    trees = {path: parse(fold_constants(text)) for path, text in sources.items()}
    return trees, {name for tree in trees.values() for name in _shared_names(tree)}


def _slim_classes(tree: ast.Module) -> None:
    """Drops the two entries that the compiler gives each class. `__name__` is kept elsewhere."""
    for node in list(statements(tree)):
        if isinstance(node, ast.ClassDef):
            node.body[:0] = ast.parse("del __module__, __qualname__").body


def _shared_names(tree: ast.Module) -> Iterator[str]:
    """The names with which a module may mean something of another's."""
    imported = {name for name, _ in imported_names(tree)}
    is_heir = any(
        isinstance(base, ast.Name) and base.id in imported and not base.id.endswith("Error")
        for node in statements(tree)
        if isinstance(node, ast.ClassDef)
        for base in node.bases
    )
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            if is_heir or getattr(node.value, "id", None) != "self":
                yield node.attr
        elif isinstance(node, ast.ClassDef) and is_heir:  # which may override without a call
            yield from assigned_names(node)
            yield from (member.name for member in node.body if isinstance(member, Definition))
        elif isinstance(node, ast.alias):
            yield node.name
        elif isinstance(node, ast.keyword) and node.arg:
            yield node.arg


def _own_parameters(path: str, tree: ast.Module) -> set[str]:
    """Those whose names stand for nothing else in the module, and no caller needs."""
    parameters, others = set(), {"self", *dir(builtins), *assigned_names(tree)}
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            parameters.add(node.arg)
        elif isinstance(node, ast.Attribute):
            others.add(node.attr)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            others.update(WORD.findall(ast.unparse(node)))
        elif isinstance(node, Definition):
            others.add(node.name)
            if isinstance(node, ast.ClassDef):
                others.update(assigned_names(node))
            elif path.startswith(_CALLED_BY_OTHERS) and not _PRIVATE.match(node.name):
                others.update(WORD.findall(ast.unparse(node.args)))
    return parameters - others


def _shorten(path: str, tree: ast.Module, fixed: set[str], numbers: Iterator[int]) -> ast.Module:
    """`numbers` counts a whole unit's globals. Attributes and parameters count afresh."""
    text, parameters = ast.unparse(tree), _own_parameters(path, tree)
    kept = fixed | {
        word
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant)
        for word in WORD.findall(repr(node.value))
    }
    named = ast.AsyncFunctionDef | ast.ClassDef
    kept |= {node.name for node in statements(tree) if isinstance(node, named)}
    constants = set(re.findall(r"(?m)^(\w+) = const\(", text))
    functions = {node.name for node in tree.body if isinstance(node, Definition)}
    attributes, suffix = itertools.count(), next(numbers) if constants else 0
    short = {name: f"_a{index}" for index, name in enumerate(sorted(parameters - kept))}
    for name in sorted(set(_PRIVATE.findall(text)) - kept - parameters):
        if name in constants:  # compiled away, so only unique within the unit
            short[name] = f"{name}_{suffix}"
        elif name in functions or name in assigned_names(tree):
            short[name] = f"_G{next(numbers)}"
        else:
            short[name] = f"_a{next(attributes)}"
    return ast.parse(WORD.sub(lambda match: short.get(match[0], match[0]), text))
