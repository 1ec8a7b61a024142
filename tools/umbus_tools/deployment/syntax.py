"""What the linker's rules share: source as a tree of only what MicroPython runs."""

import ast
import re
from collections.abc import Iterator

Function = ast.FunctionDef | ast.AsyncFunctionDef
Definition = Function | ast.ClassDef
WORD = re.compile(r"\b\w+")


def parse(text: str) -> ast.Module:
    """Without docstrings, annotations and typing blocks, whose names are no use of anything."""
    return ast.fix_missing_locations(_Plain().visit(ast.parse(text)))


class _Plain(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return ast.Pass() if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_If(self, node: ast.If) -> ast.AST:
        is_dead = isinstance(node.test, ast.Constant) and not node.test.value and not node.orelse
        return ast.Pass() if is_dead else self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: Function) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AsyncFunctionDef(self, node: Function) -> ast.AST:
        return self.visit_FunctionDef(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return ast.Assign([node.target], self.visit(node.value)) if node.value else ast.Pass()

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        """As MicroPython does. Written back as it is, it might have quotes that only a PC reads."""
        values: list[ast.expr] = []
        method = ast.Attribute(ast.Constant(self._template(node, values)), "format", ast.Load())
        return ast.Call(method, values, [])

    def _template(self, node: ast.JoinedStr, values: list[ast.expr]) -> str:
        text = ""
        for part in node.values:
            if isinstance(part, ast.FormattedValue):
                values.append(self.visit(part.value))
                text += "{" + (f"!{part.conversion:c}" if part.conversion > 0 else "")
                if isinstance(part.format_spec, ast.JoinedStr):
                    text += ":" + self._template(part.format_spec, values)
                text += "}"
            else:
                text += ast.literal_eval(part).replace("{", "{{").replace("}", "}}")
        return text


def module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def statements(node: ast.AST) -> Iterator[ast.AST]:
    """At any depth. Much quicker than a walk through each expression."""
    for field in ("body", "handlers", "orelse", "finalbody"):
        for statement in getattr(node, field, ()):
            yield statement
            yield from statements(statement)


def members(tree: ast.Module) -> Iterator[tuple[ast.ClassDef | None, ast.AST]]:
    """What stands at the top level or in a class, each with its class."""
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            yield from ((None, each) for each in (*node.bases, *node.decorator_list))
            yield from ((node, member) for member in node.body)
        else:
            yield None, node


def strings(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def words_in_strings(tree: ast.AST) -> set[str]:
    """Any of them may be a name that `getattr` or `**` is given."""
    return {word for text in strings(tree) for word in WORD.findall(text)}


def imported_names(tree: ast.Module) -> Iterator[tuple[str, str]]:
    """Each name that the module's top level imports, and where it comes from."""
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                yield alias.asname or alias.name, package + alias.name


def assigned_names(tree: ast.Module | ast.ClassDef) -> Iterator[str]:
    for statement in tree.body:
        if isinstance(statement, ast.Assign):
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    yield node.id


def defined_names(tree: ast.Module | ast.ClassDef) -> list[str]:
    return [node.name for node in tree.body if isinstance(node, Definition)] + [
        *assigned_names(tree)
    ]
