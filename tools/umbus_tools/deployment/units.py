"""Makes one module of those that are always loaded together. Each takes some 300 bytes."""

import ast
import builtins

from umbus_tools.deployment.syntax import defined_names, imported_names, module_name, statements

# For a member that others import as a whole, and so must be the package itself.
_ALIASES = """
import sys
for _ in {members}:
    globals()[_] = sys.modules[__name__ + "." + _] = sys.modules[__name__]
"""


def redirect_imports(trees: dict[str, ast.Module], members: dict[str, list[str]]) -> None:
    """Has all import from a package instead of its members, which are given by its folder."""
    packages = {
        module_name(f"{folder}/{name}"): module_name(folder)
        for folder, names in members.items()
        for name in names
    }
    for path, tree in trees.items():
        home = packages.get(module_name(path), module_name(path))
        for node in list(statements(tree)):
            if isinstance(node, ast.ImportFrom) and node.module in packages:
                node.module = packages[node.module]
                if node.module == home and node in tree.body:
                    place = tree.body.index(node)
                    lines = [f"{each.asname} = {each.name}" for each in node.names if each.asname]
                    tree.body[place : place + 1] = ast.parse("\n".join(lines)).body


def whole_imports(tree: ast.Module) -> set[str]:
    """The dotted names of all that a module imports, some of which are modules."""
    found: set[str] = set()
    for node in statements(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            found.update(package + alias.name for alias in node.names)
    return found


def merge(parts: dict[str, ast.Module], imported: set[str]) -> dict[str, ast.Module]:
    """Takes the members of a unit by path, and last the package. Gives the modules to install."""
    _check_clashes(parts)
    *paths, package_path = parts
    package = module_name(package_path)
    names = {path: module_name(path).rpartition(".")[2] for path in paths}
    # A forwarder, once imported, would also replace MicroPython's module of the same name.
    aliased = tuple(names[path] for path in paths if {module_name(path), names[path]} & imported)
    merged = ast.parse(_ALIASES.format(members=aliased) if aliased else "")
    if package == "umbus":  # `import umbus` is enough for `umbus.cache.LAYOUTS`, as on a PC
        merged.body += ast.parse(" = ".join([*names.values(), "__import__(__name__)"])).body
    for tree in parts.values():
        merged.body += tree.body
    others = [path for path in paths if names[path] not in aliased]
    return {package_path: merged} | {path: _forwarder(package, parts[path]) for path in others}


def _forwarder(package: str, member: ast.Module) -> ast.Module:
    """Stays on flash, and keeps a member importable by its own name."""
    names = sorted(name for name in defined_names(member) if not name.startswith("_"))
    return ast.parse(f"from {package} import {', '.join(names)}" if names else "")


def _check_clashes(parts: dict[str, ast.Module]) -> None:
    origins = {name: "a built-in" for name in dir(builtins)}
    modules = [module_name(path) for path in parts]
    origins |= {module.rpartition(".")[2]: module for module in modules[:-1]}
    # The esp32 port imports MicroPython's module of that name, and is only found in sys.modules.
    origins.pop("esp32", None)
    for module, tree in zip(modules, parts.values()):
        own = [(name, f"{module}.{name}") for name in defined_names(tree)]
        for name, origin in [*imported_names(tree), *own]:
            if origins.setdefault(name, origin) != origin:
                raise ValueError(f"{name} is both {origins[name]} and {origin}; rename one")
