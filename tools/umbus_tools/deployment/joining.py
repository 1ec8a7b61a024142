"""Compiles modules that are always loaded together as one, since each module costs heap.

docs/memory.md says how much that saves. Only the logger's own modules are joined.
A group keeps the name of its last module, and each of the others becomes a line that imports from
there.

No global name is renamed but the short private ones. If a name means one thing in one module of a
group and something else in another, the build stops and says so.
"""

import ast
import re
import symtable
from collections.abc import Iterator

from umbus_tools.deployment.shortening import rename
from umbus_tools.deployment.sources import module_name

_SHORT = re.compile(r"_\d+")
_FIRST_NUMBER = 100  # of a group's short global names; those within one module stay below it


def join(sources: dict[str, str], groups: list[list[str]]) -> dict[str, str]:
    """Takes and gives shortened source by path. In a group, a module follows what it imports."""
    hosts = {name: group[-1] for group in groups for name in group[:-1]}
    paths = {module_name(path): path for path in sources}
    trees = {name: ast.parse(sources[path]) for name, path in paths.items()}
    for group in groups:
        _number_short_globals([trees[name] for name in group])
        _check_names({name: trees[name] for name in group})
        body = [node for name in group for node in trees[name].body if not _is_met(node, group)]
        trees |= {name: ast.parse(f"from {group[-1]} import *") for name in group}
        trees[group[-1]].body = body
    return {
        paths[name]: ast.unparse(_Redirector(hosts).visit(tree)) for name, tree in trees.items()
    }


class _Redirector(ast.NodeTransformer):
    """Points each import at the module that now holds the code."""

    def __init__(self, hosts: dict[str, str]) -> None:
        self._hosts = hosts

    def visit_ImportFrom(self, node: ast.ImportFrom) -> list[ast.ImportFrom]:
        by_module: dict[str, list[ast.alias]] = {}
        for alias in node.names:
            module = self._hosts.get(node.module or "", node.module or "")
            if host := self._hosts.get(f"{node.module}.{alias.name}"):
                module, _, leaf = host.rpartition(".")
                alias = ast.alias(leaf, alias.asname or alias.name)
            by_module.setdefault(module, []).append(alias)
        return [ast.ImportFrom(module, names, node.level) for module, names in by_module.items()]


def _is_met(node: ast.stmt, group: list[str]) -> bool:
    """Tells whether a statement only imports names that the joined module has anyway."""
    is_from_group = isinstance(node, ast.ImportFrom) and node.module in group
    return is_from_group and not any(getattr(each, "asname", None) for each in ast.walk(node))


def _number_short_globals(trees: list[ast.Module]) -> None:
    """Gives each module's short global names numbers that no other module of the group has."""
    number = _FIRST_NUMBER
    for tree in trees:
        if f"_{_FIRST_NUMBER}" in ast.dump(tree):
            raise ValueError(f"a module has over {_FIRST_NUMBER} private names; split it")
        names = sorted(filter(_SHORT.fullmatch, _globals_of(tree)))
        rename(tree, {name: f"_{number + index}" for index, name in enumerate(names)})
        number += len(names)


def _check_names(trees: dict[str, ast.Module]) -> None:
    """Raises ValueError unless each global name has one meaning in the whole group."""
    seen: dict[str, tuple[str, str]] = {}  # by name: its meaning, and a module that uses it
    for module, tree in trees.items():
        imported = dict(_imports(tree))
        for name, is_assigned in _globals_of(tree).items():
            meaning = f"{module}.{name}" if is_assigned else imported.get(name, "built in")
            other_meaning, other = seen.setdefault(name, (meaning, module))
            if meaning != other_meaning or name in ("__name__", "globals"):
                raise ValueError(
                    f"{module} and {other} are compiled as one module, and `{name}` would change "
                    "its meaning there; rename it in one of them"
                )
        for node in ast.walk(tree):
            # A module that has imported such a name would then see its later values.
            if isinstance(node, ast.Global) and not all(map(_SHORT.fullmatch, node.names)):
                raise ValueError(
                    f"{module} rebinds the public name {node.names[0]}; make it private"
                )


def _globals_of(tree: ast.Module) -> dict[str, bool]:
    """Names each global that a module uses, and tells whether the module assigns it."""
    found: dict[str, bool] = {}
    tables = [symtable.symtable(ast.unparse(tree), "module", "exec")]
    for table in tables:
        tables += table.get_children()
        for symbol in table.get_symbols():
            # A class's body falls back on the globals for a name that it has not assigned yet.
            is_unsure = table.get_type() == "class" and symbol.is_referenced()
            if table is tables[0] or symbol.is_global() or is_unsure:
                is_assigned = symbol.is_assigned() and (table is tables[0] or symbol.is_global())
                found[symbol.get_name()] = found.get(symbol.get_name(), False) or is_assigned
    return found


def _imports(tree: ast.Module) -> Iterator[tuple[str, str]]:
    """Yields each name that the module's top imports, and where it comes from."""
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                name = alias.name if alias.asname else alias.name.split(".")[0]
                yield alias.asname or name, prefix + name
        elif any(isinstance(each, ast.alias) for each in _outside_functions(node)):
            raise ValueError("an import within `if` or `try` cannot be joined; put it at the top")


def _outside_functions(node: ast.AST) -> Iterator[ast.AST]:
    if not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from _outside_functions(child)
