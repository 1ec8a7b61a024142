"""Has the logger drop, just before its loop starts, each function that nothing can call any more.

Those are what only starts it, and what only a PC calls. It goes by names alone, so
a function stays if anything that runs later mentions its name, even in a string.
"""

import ast
import re
from collections.abc import Iterator

from umbus_tools.deployment.syntax import Function, members, module_name, words_in_strings

MODULE = "umbus_spent"  # generated
_LIBRARY = "umbus/"
_LOOP = "asyncio.run"
_MARK = "__spent__"  # a decorator, which stays with its function while that is renamed and moved
_MAKES_ITS_OWN_KIND = re.compile(r"\bcls\b|type\(self\)|__class__|self\.__init__")
# The methods that MicroPython and umqtt call on what they are handed: streams, sockets and tasks.
_CALLED_BACK = re.compile(
    r"read\w*|write|flush|seek|ioctl|close|send\w*|recv\w*|throw|connect|socket|getaddrinfo|"
    r"setblocking|settimeout|wrap_socket"
)
_DROP = """
import sys
for module, owner, names in {table!r}:
    if module in sys.modules:
        owner = getattr(sys.modules[module], owner) if owner else sys.modules[module]
        for name in names.split():
            setattr(owner, name, None)  # or the class's table would still hold on to it
            delattr(owner, name)
del sys.modules[__name__]
if sys.modules.pop("rp2", None):  # a Pico has loaded it only to mount its flash
    __import__("__main__").rp2 = None
"""
# MicroPython's table of names grows in steps. That after 1260 names takes 8 kB in one piece, and
# a logger would come to it at any moment, with its heap in pieces. So names are made up until it
# is taken. A name's `id` rises evenly with its place, and the loader's is among the first.
GROW_NAMES = """
def place(name):
    hasattr(place, name)  # makes it a name
    return id(name[:1] + name[1:])
try:
    first = place("~%x" % 4096)
    step = place("~%x" % 4097) - first
    for number in range(1260 - (first - place("umbus_loader")) // step):
        place("~%x" % number)
except MemoryError:
    pass
"""


def mark_spent_functions(trees: dict[str, ast.Module], entry: str, shared: set[str]) -> None:
    """`entry` is the module that starts the loop.

    A private name counts within its module, unless it is among the `shared`.
    """
    starter, block, statement = _find_loop(trees[entry])
    later: dict[str, set[str]] = {path: set() for path in trees}  # what each module mentions
    spent: dict[Function, tuple[str, ast.ClassDef | None]] = {}
    for path, tree in trees.items():
        for owner, node in members(tree):
            if node is starter:
                later[path] |= _left_behind(starter, statement.lineno)
            elif isinstance(node, Function) and _can_go(node, owner, path):
                spent[node] = path, owner
                later[path] |= _left_behind(node)
            elif owner and not isinstance(node, Function):  # such as `umount = mount`
                later[path] |= {dot + name for name in _mentions(node) for dot in ("", ".")}
            else:
                later[path] |= _mentions(node)
    while True:
        anywhere = set[str]().union(*later.values())
        needed = []
        for node, (path, owner) in spent.items():
            is_private = re.match("_[^_]", node.name) and node.name not in shared
            mentions = later[path] if is_private else anywhere
            if _ways_to_call(node, owner) & mentions:
                needed.append(node)
        if not needed:
            break
        for node in needed:
            later[spent.pop(node)[0]] |= _mentions(node)
    for node in spent:
        node.decorator_list.append(ast.Name(_MARK, ast.Load()))
    block.insert(block.index(statement), ast.parse(f"__import__({MODULE!r})").body[0])


def dropper(trees: dict[str, ast.Module]) -> ast.Module:
    """The module that drops the marked functions. Takes their marks off."""
    names: dict[tuple[str, str], list[str]] = {}
    for path, tree in trees.items():
        for owner, node in members(tree):
            if isinstance(node, Function) and [*map(ast.unparse, node.decorator_list)] == [_MARK]:
                node.decorator_list.clear()
                place = module_name(path), owner.name if owner else ""
                names.setdefault(place, []).append(node.name)
    table = tuple((*place, " ".join(each)) for place, each in names.items())
    return ast.parse(_DROP.format(table=table) + GROW_NAMES)


def _find_loop(tree: ast.Module) -> tuple[ast.stmt, list[ast.stmt], ast.stmt]:
    """The function, the block and the statement that start the loop."""
    for function in tree.body:
        for node in ast.walk(function):
            if isinstance(node, ast.FunctionDef | ast.Try | ast.With | ast.If):
                for statement in node.body:
                    call = getattr(statement, "value", None)
                    if isinstance(call, ast.Call) and ast.unparse(call.func) == _LOOP:
                        return function, node.body, statement
    raise ValueError(f"the logger's entry has no statement `{_LOOP}(...)`")


def _can_go(function: Function, owner: ast.ClassDef | None, path: str) -> bool:
    """Not if MicroPython itself may call it, or someone at the prompt after Ctrl-C."""
    if function.decorator_list or path.startswith(_LIBRARY):
        return False
    if owner and function.name == "__init__":
        return not _MAKES_ITS_OWN_KIND.search(ast.unparse(owner))
    return not (function.name.startswith("__") or owner and _CALLED_BACK.fullmatch(function.name))


def _ways_to_call(function: Function, owner: ast.ClassDef | None) -> set[str]:
    if not owner:
        return {function.name, "." + function.name, "import " + function.name}
    if function.name == "__init__":
        return {owner.name, "." + owner.name}
    return {"." + function.name}


def _mentions(tree: ast.AST) -> set[str]:
    return _in_strings(tree) | {name for node in ast.walk(tree) for name in _names(node)}


def _in_strings(tree: ast.AST) -> set[str]:
    return {"." + word for word in words_in_strings(tree)}


def _names(node: ast.AST) -> Iterator[str]:
    """As "name", ".attribute" or "import name"."""
    if isinstance(node, ast.Name):
        yield node.id
    elif isinstance(node, ast.Attribute):
        yield "." + node.attr
    elif isinstance(node, ast.alias):
        yield node.name if node.asname else "import " + node.name


def _left_behind(function: ast.AST, until_line: int = 1 << 30) -> set[str]:
    """The names that may be used after a function has returned: all but its own direct calls."""
    nodes = list(ast.walk(function))
    waits = any(isinstance(node, ast.Yield | ast.YieldFrom) for node in nodes)
    if waits or isinstance(function, ast.AsyncFunctionDef):
        return _mentions(function)
    over = {node.func for node in nodes if isinstance(node, ast.Call) and node.lineno < until_line}
    found = _in_strings(function)
    for node in nodes[1:]:
        if isinstance(node, Function | ast.Lambda | ast.GeneratorExp | ast.ClassDef):
            found |= _mentions(node)
        elif node not in over:
            found.update(_names(node))
    return found
