"""Prepares the source for a small heap, in which each module and each distinct name takes room.

Modules that are always loaded together become one, and what only one module knows gets a short
name that all modules share. Public names, classes and coroutines keep theirs, and tracebacks show
them. The code means the same either way.
"""

import ast
import builtins
import itertools
import re
from collections.abc import Iterator

from umbus_tools.deployment.sources import fold_constants

# By package: the modules that go into its __init__, each after those that it imports.
UNITS = {
    "umbus": "errors values frame header structure dates layout cache records telegram decoder",
    "umbus_boards": "models wifi microcontroller esp32 rp2",
    "umbus_logger/config": "document settings",
    "umbus_logger/formats": "text messages",
    "umbus_logger/network": "errors packets blocking access",
    "umbus_logger/polling": "meter roster bus poller status",
    "umbus_logger/store": "codec reader flash_log",
    "umbus_logger/system": "files memory recovery timekeeper supervisor services",
    "umbus_logger/uplink": "mqtt backlog publisher remote",
    "umbus_logger/web": "http login server api",
}
# Makes each former member another name of the package.
_ALIASES = """
import sys
for _ in {members}:
    globals()[_] = sys.modules[__name__ + "." + _] = sys.modules[__name__]
"""
_PRIVATE = re.compile(r"\b_[A-Za-z]\w*")
_WORD = re.compile(r"\b\w+")
_CALLED_BY_OTHERS = ("umbus/", "umbus_logger/app.py")  # who may name any public parameter
_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


def link(sources: dict[str, str]) -> dict[str, str]:
    """Takes and gives source by paths such as "umbus/link.py"."""
    texts = {path: fold_constants(text) for path, text in sources.items()}
    trees = {path: ast.parse(text) for path, text in texts.items()}
    fixed = {name for tree in trees.values() for name in _shared_names(tree)}

    def shorten(path: str, numbers: Iterator[int]) -> str:
        return _shorten(
            texts.pop(path), trees[path], fixed, numbers, _own_parameters(path, trees[path])
        )

    linked = {}
    for package, listed in UNITS.items():
        members = tuple(name for name in listed.split() if f"{package}/{name}.py" in texts)
        if members:
            paths = [f"{package}/{name}.py" for name in (*members, "__init__")]
            numbers = itertools.count()
            parts = {path: shorten(path, numbers) for path in paths}
            _check_clashes(parts)
            linked[paths[-1]] = _ALIASES.format(members=members) + "".join(parts.values())
    return linked | {path: shorten(path, itertools.count()) for path in list(texts)}


def _shared_names(tree: ast.Module) -> Iterator[str]:
    """The names with which a module may mean something of another's."""
    imported = {name for name, _ in _imports(tree)}
    is_heir = any(
        isinstance(base, ast.Name) and base.id in imported and not base.id.endswith("Error")
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
        for base in node.bases
    )
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            if is_heir or getattr(node.value, "id", None) != "self":
                yield node.attr
        elif isinstance(node, ast.ClassDef) and is_heir:  # which may override without a call
            yield from _assigned_names(node)
            yield from (member.name for member in node.body if isinstance(member, _Definition))
        elif isinstance(node, ast.alias):
            yield node.name
        elif isinstance(node, ast.keyword) and node.arg:
            yield node.arg


def _own_parameters(path: str, tree: ast.Module) -> set[str]:
    """Those whose names stand for nothing else in the module, and no caller needs."""
    parameters, others = set(), {"self", *dir(builtins), *_assigned_names(tree)}
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            parameters.add(node.arg)
        elif isinstance(node, ast.Attribute):
            others.add(node.attr)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            others.update(_WORD.findall(ast.unparse(node)))
        elif isinstance(node, _Definition):
            others.add(node.name)
            if isinstance(node, ast.ClassDef):
                others.update(_assigned_names(node))
            elif path.startswith(_CALLED_BY_OTHERS) and not _PRIVATE.match(node.name):
                others.update(_WORD.findall(ast.unparse(node.args)))
    return parameters - others


def _words_in_strings(tree: ast.Module) -> Iterator[str]:
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and node not in docstrings:
            yield from _WORD.findall(repr(node.value))


def _shorten(
    text: str, tree: ast.Module, fixed: set[str], numbers: Iterator[int], parameters: set[str]
) -> str:
    """`numbers` counts a whole unit's globals. Attributes and parameters count afresh."""
    kept = fixed | set(_words_in_strings(tree))
    named = ast.AsyncFunctionDef | ast.ClassDef
    kept |= {node.name for node in ast.walk(tree) if isinstance(node, named)}
    constants = set(re.findall(r"(?m)^(\w+) = const\(", text))
    functions = {node.name for node in tree.body if isinstance(node, _Definition)}
    attributes, suffix = itertools.count(), next(numbers) if constants else 0
    short = {name: f"_a{index}" for index, name in enumerate(sorted(parameters - kept))}
    for name in sorted(set(_PRIVATE.findall(text)) - kept - parameters):
        if name in constants:  # compiled away, so only unique within the unit
            short[name] = f"{name}_{suffix}"
        elif name in functions or name in _assigned_names(tree):
            short[name] = f"_G{next(numbers)}"
        else:
            short[name] = f"_a{next(attributes)}"
    return _WORD.sub(lambda match: short.get(match[0], match[0]), text)


def _check_clashes(parts: dict[str, str]) -> None:
    origins = {name: "a built-in" for name in dir(builtins)}
    modules = [path.removesuffix(".py").replace("/", ".") for path in parts]
    origins |= {module.rpartition(".")[2]: module for module in modules[:-1]}
    # The esp32 port imports MicroPython's module of that name, and is only found in sys.modules.
    origins.pop("esp32", None)
    for path, text in parts.items():
        tree, module = ast.parse(text), path.removesuffix(".py").replace("/", ".")
        own = [node.name for node in tree.body if isinstance(node, _Definition)]
        own += _assigned_names(tree)
        for name, origin in [*_imports(tree), *((name, f"{module}.{name}") for name in own)]:
            if origins.setdefault(name, origin) != origin:
                raise ValueError(f"{name} is both {origins[name]} and {origin}; rename one")


def _imports(tree: ast.Module) -> Iterator[tuple[str, str]]:
    """Each name that the module's top level imports, and where it comes from."""
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                yield alias.asname or alias.name, package + alias.name


def _assigned_names(tree: ast.Module | ast.ClassDef) -> Iterator[str]:
    for statement in tree.body:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    yield node.id
