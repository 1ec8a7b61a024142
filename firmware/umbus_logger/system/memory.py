"""Keeps a small heap and a small stack usable: paces the collector, and unloads modules."""

import asyncio
import gc
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container, Coroutine, Iterable
    from typing import Any

_LEAST_GARBAGE_BYTES = 4096
_SMALL_GAPS_BYTES = 4096  # count as free, though few objects fit into them


def pace_collector(free_bytes: int = 0) -> None:
    """Has garbage collected before it reaches the top third of the free heap.

    MicroPython never moves an object. If it collected only when the heap is full, the lasting
    objects would lie all over the heap, and no large gap would be left.
    """
    gc.threshold(max(_LEAST_GARBAGE_BYTES, (free_bytes - _SMALL_GAPS_BYTES) * 2 // 3))


def compactly(make: "Callable", *arguments: object) -> "Any":
    """Calls `make` with frequent collections, so that what it leaves lies close together."""
    usual_bytes = gc.threshold()
    gc.threshold(min(usual_bytes, 3 * _LEAST_GARBAGE_BYTES))
    try:
        return make(*arguments)
    finally:
        gc.threshold(usual_bytes)


def import_module(name: str) -> "Any":
    """Imports a module by its dotted name, and returns that module and not its package."""
    __import__(name)
    return sys.modules[name]


def unload(name: str) -> None:
    """Forgets a module. It works on while anything refers to it, and then its heap is free."""
    package_name, _, attribute = name.rpartition(".")
    del sys.modules[name]
    if hasattr(package := sys.modules.get(package_name), attribute):
        delattr(package, attribute)


def discard(module: "Any") -> None:
    """Empties an unloaded module that has done its work.

    The collector takes stale words on the stack for references, and those of the start stay there.
    """
    module.__dict__.clear()


def unload_unused(in_use: "Iterable[str]", resident: "Container[str]") -> None:
    """Unloads each module that is not `resident`, not `in_use`, and not imported by one in use."""
    kept, pending = set(), list(in_use)
    while pending:
        name = pending.pop()
        if name in sys.modules and name not in kept and name not in resident:
            kept.add(name)
            pending.append(name.rpartition(".")[0])
            pending.extend(_home_of(value, name) for value in sys.modules[name].__dict__.values())
    for name in list(sys.modules):
        # MicroPython's own modules stay, since some of them have state.
        is_ours = name.startswith("umbus") or name.startswith("umqtt")
        if is_ours and name not in kept and name not in resident:
            unload(name)


def _home_of(value: "Any", user: str) -> str:
    """Names the module that a global of the module `user` comes from. Plain data gives ""."""
    if type(value) is type(sys):
        # A package refers to each of its modules that anyone has loaded, and needs none for that.
        return "" if value.__name__.startswith(user + ".") else value.__name__
    if hasattr(value, "__globals__"):
        return value.__globals__["__name__"]
    return getattr(value, "__module__", "")


def start_task(work: "Coroutine") -> "Any":
    """Runs a coroutine as a task, which lets go of the coroutine at its end.

    Awaiting the task in place of the coroutine also starts a fresh stack. Each waiting caller
    would otherwise take 200 of a Pico's 8000 bytes.
    """
    return asyncio.create_task(_ReleasedAtEnd(work))  # type: ignore[arg-type]


class _ReleasedAtEnd:
    """Wraps a coroutine, and drops it when it ends.

    MicroPython's tasks keep stale links to each other, and a coroutine that has ended keeps its
    locals. So one waiting task could hold a whole unloaded job in the heap.
    """

    def __init__(self, work: "Coroutine") -> None:
        self._work: Any = work

    def send(self, value: object) -> object:
        work, self._work = self._work, None
        outcome = work.send(value)
        self._work = work
        return outcome

    def throw(self, error: BaseException) -> object:
        work, self._work = self._work, None
        outcome = work.throw(error)
        self._work = work
        return outcome
