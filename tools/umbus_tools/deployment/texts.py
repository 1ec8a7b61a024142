"""Keeps the short texts of modules that come and go out of the table of names.

The compiler makes a name of each text of up to ten bytes, and a name stays for good. One that
stands in a tuple is an ordinary object, which leaves with its module.
"""

import ast

from umbus_tools.deployment.syntax import identifiers, strings

_TUPLE = "_T"
_LONGEST_NAME_BYTES = 10


def gather_short_texts(trees: dict[str, ast.Module], staying: set[str]) -> None:
    """`staying` are the paths of the modules that are always loaded."""
    names = {name for tree in trees.values() for name in identifiers(tree)}
    names |= {text for path in staying for text in strings(trees[path])}
    for path in trees.keys() - staying:
        gatherer = _Gatherer(names)
        gatherer.visit(trees[path])
        if gatherer.texts:
            trees[path].body[:0] = ast.parse(f"{_TUPLE} = {tuple(gatherer.texts)!r}").body


class _Gatherer(ast.NodeTransformer):
    def __init__(self, names: set[str]) -> None:
        self.texts: list[str] = []
        self._names = names

    def visit_Tuple(self, node: ast.Tuple) -> ast.AST:
        return node if _is_constant(node) else self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        text = node.value
        is_short = isinstance(text, str) and 0 < len(text.encode()) <= _LONGEST_NAME_BYTES
        if not isinstance(text, str) or not is_short or text in self._names:
            return node
        if text not in self.texts:
            self.texts.append(text)
        place = ast.Constant(self.texts.index(text))
        return ast.Subscript(ast.Name(_TUPLE, ast.Load()), place, ast.Load())


def _is_constant(node: ast.AST) -> bool:
    parts = ast.Tuple | ast.Constant | ast.UnaryOp | ast.unaryop | ast.expr_context
    return all(isinstance(part, parts) for part in ast.walk(node))
