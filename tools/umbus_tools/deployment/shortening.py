"""Shortens private names and puts private constants in place, before the source is compiled.

MicroPython keeps every name that it has ever loaded, also after its module is unloaded. All
modules share the short names `_0`, `_1` and so on, and docs/memory.md says how much
that saves.

Within a module, each private name gets a short name of its own, and gets it wherever it occurs.
So two names that differ still differ, whatever their scopes. A name that another module may mean
too stays as it is in all modules: see `_shared_names`.
"""

import ast
import builtins
import re
from collections import Counter
from collections.abc import Iterator

_PRIVATE = re.compile(r"\b_[A-Za-z]\w*")
_SHORT = re.compile(r"_\d+")
_CONSTANT = re.compile(r"_[A-Z][A-Z_0-9]*")
# The fields in which the nodes of a syntax tree hold a name.
_NAME_FIELDS = ("id", "attr", "arg", "name", "asname", "names")


def shorten(sources: dict[str, str]) -> dict[str, str]:
    """Shortens a whole program. It takes and gives source by paths such as "umbus/link.py"."""
    trees = {path: _WithoutTyping().visit(ast.parse(text)) for path, text in sources.items()}
    shared = {name for tree in trees.values() for name in _shared_names(tree)}
    for tree in trees.values():
        _put_constants_in_place(tree, shared)
        rename(tree, _short_names(tree, shared))
    return {path: ast.unparse(ast.fix_missing_locations(tree)) for path, tree in trees.items()}


class _WithoutTyping(ast.NodeTransformer):
    """Leaves out what MicroPython never runs: annotations, docstrings, `if TYPE_CHECKING:`."""

    def visit_Module(self, node: ast.Module) -> ast.AST:
        starts = ("TYPE_CHECKING = False", "if TYPE_CHECKING:")
        typing = [each for each in node.body if ast.unparse(each).split("\n")[0] in starts]
        if not any(getattr(each, "orelse", None) for each in typing):
            node.body = [each for each in node.body if each not in typing]
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return ast.Assign([node.target], self.visit(node.value)) if node.value else ast.Pass()

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return ast.Pass() if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        for field in ("annotation", "returns"):
            if hasattr(node, field):
                setattr(node, field, None)
        return super().generic_visit(node)


def _shared_names(tree: ast.Module) -> Iterator[str]:
    """Yields the names with which this module may mean something of another module.

    Those are the names that it imports, passes as keywords, spells in a text for `getattr`, or
    looks up on anything but `self`. A class with a base in another module adds its attributes.
    """
    classes = [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    known_bases = {node.name for node in classes if node in tree.body} | set(dir(builtins))
    known_bases -= {name for node in ast.walk(tree) for name in _rebound_names(node)}
    on_self = set()
    for node in classes:
        if len(node.bases) > 1:
            raise ValueError(f"{node.name} has two bases, whose short names could be the same")
        on_self |= {each for each in ast.walk(node) if _is_attribute_of_self(each)}
        if node.bases and ast.unparse(node.bases[0]) not in known_bases:
            known_bases.discard(node.name)  # Its own subclasses follow it in the module.
            yield from _attributes_of(node)
    for each in ast.walk(tree):
        if isinstance(each, ast.Constant):
            yield from _PRIVATE.findall(repr(each.value))
        elif isinstance(each, ast.alias | ast.keyword | ast.Attribute) and each not in on_self:
            yield from _PRIVATE.findall(" ".join(_own_names(each)))


def _attributes_of(owner: ast.ClassDef) -> Iterator[str]:
    """Yields the names of a class's methods, and all else that may be an attribute of it."""
    for statement in owner.body:
        is_method = isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef)
        yield from _own_names(statement) if is_method else _names_in(statement)
    yield from (node.attr for node in ast.walk(owner) if isinstance(node, ast.Attribute))


def _rebound_names(node: ast.AST) -> list[str]:
    """Gives the name that a node binds other than by `class` or `def`, if it binds one."""
    is_store = isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load)
    return _own_names(node) if is_store or isinstance(node, ast.alias | ast.arg) else []


def _is_attribute_of_self(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "self"


def _own_names(node: ast.AST) -> list[str]:
    values = [getattr(node, field, None) for field in _NAME_FIELDS]
    listed = [each for value in values for each in (value if isinstance(value, list) else [value])]
    return [each for each in listed if isinstance(each, str)]


def _names_in(tree: ast.AST) -> Iterator[str]:
    return (name for node in ast.walk(tree) for name in _own_names(node))


def _put_constants_in_place(tree: ast.Module, shared: set[str]) -> None:
    """Replaces a name such as `_RETRY_S` by its literal, if nothing else binds that name."""
    bindings = Counter(
        name
        for node in ast.walk(tree)
        if not isinstance(getattr(node, "ctx", None), ast.Load)
        for name in _own_names(node)
    )
    literals: dict[str, ast.expr] = {}
    for node in tree.body[:]:
        if isinstance(node, ast.Assign) and len(node.targets) == 1 and _is_literal(node.value):
            name = ast.unparse(node.targets[0])
            if _CONSTANT.fullmatch(name) and bindings[name] == 1 and name not in shared:
                literals[name] = node.value
                tree.body.remove(node)

    class Replacer(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return literals.get(node.id, node)

        def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
            in_texts.update(set(_names_in(node)) & set(literals))
            return node  # MicroPython's f-strings cannot hold every literal

    in_texts: set[str] = set()
    Replacer().visit(tree)
    tree.body[:0] = [ast.Assign([ast.Name(name)], literals[name]) for name in sorted(in_texts)]


def _is_literal(node: ast.expr) -> bool:
    """Whether the compiler works the value out, and nothing can change it afterwards."""
    if isinstance(node, ast.BinOp):
        parts = (node.left, node.right)
        is_whole = isinstance(node.op, ast.Mult | ast.LShift | ast.Add | ast.Sub)
        return is_whole and all(type(getattr(each, "value", None)) is int for each in parts)
    if isinstance(node, ast.Tuple):
        return all(map(_is_literal, node.elts))
    return isinstance(node, ast.Constant)


def _short_names(tree: ast.Module, shared: set[str]) -> dict[str, str]:
    """Numbers the private names. Classes keep theirs, since error messages quote them."""
    names = set(_names_in(tree))
    if taken := sorted(filter(_SHORT.fullmatch, names)):
        raise ValueError(f"the name {taken[0]} is kept for the build; choose another")
    kept = shared | {node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}
    private = sorted(filter(_PRIVATE.fullmatch, names - kept))
    return {name: f"_{number}" for number, name in enumerate(private)}


def rename(tree: ast.Module, short: dict[str, str]) -> None:
    """Replaces each of these names wherever it occurs, and in whatever role."""
    for node in ast.walk(tree):
        for field in _NAME_FIELDS:
            value = getattr(node, field, None)
            if isinstance(value, str):
                setattr(node, field, short.get(value, value))
            elif isinstance(node, ast.Global | ast.Nonlocal) and value:
                node.names = [short.get(name, name) for name in value]
