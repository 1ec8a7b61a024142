"""Makes a small heap and a small stack last. MicroPython never moves an object, so a gap stays."""

import asyncio
import gc
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine
    from typing import Any

_COMPACT_GARBAGE_BYTES = 6144
_LEAST_GARBAGE_BYTES = 4096
_SMALL_GAPS_BYTES = 4096  # count as free, and take little


def pace_collector(free_bytes: int | None = None) -> None:
    """Has garbage collected before it reaches the top third of the free heap, which so stays whole.

    Left until the heap is full, it would scatter the lasting objects all over it.
    Without `free_bytes` it is collected often.
    """
    if free_bytes is None:
        gc.threshold(_COMPACT_GARBAGE_BYTES)
    else:
        gc.threshold(max(_LEAST_GARBAGE_BYTES, (free_bytes - _SMALL_GAPS_BYTES) * 2 // 3))


def compactly(make: "Callable", *arguments: object) -> "Any":
    """Calls `make` with frequent collections, so that what lasts of it lies close together."""
    usual_bytes = gc.threshold()
    pace_collector()
    try:
        return make(*arguments)
    finally:
        gc.threshold(usual_bytes)


def as_name(text: str) -> str:
    """The same text, kept among MicroPython's names: that takes its letters, and not 32 bytes."""
    hasattr(text, text)
    return text[:1] + text[1:]


def modules_but(package: str) -> list:
    """The loaded modules of the library and the logger, but for those of this package."""
    own = [each for each in sys.modules if each.split(".")[0] in ("umbus", "umbus_logger")]
    return [sys.modules[each] for each in own if not each.startswith(package)]


def start_task(work: "Coroutine") -> "Any":
    return asyncio.create_task(_Fleeting(work))  # type: ignore[arg-type]


# To be awaited. Each waiting caller takes 200 of a Pico's 8000 bytes, unless a task begins.
on_fresh_stack = start_task


class _Fleeting:
    """Lets go of a coroutine at its end.

    MicroPython's tasks keep stale links to each other, and a coroutine that has ended keeps its
    locals. So one waiting task could hold a whole paused service in the heap.
    """

    def __init__(self, work: "Coroutine") -> None:
        self._work: Any = work

    def send(self, value: object) -> object:
        try:
            return self._work.send(value)
        except BaseException:
            self._work = None
            raise

    def throw(self, error: BaseException) -> object:
        try:
            return self._work.throw(error)
        except BaseException:
            self._work = None
            raise


class PassingImports:
    """What is first imported in this block is forgotten at its end, or with `keep` at `release`.

    A forgotten module works for as long as anything refers to it, and then its heap is free.
    """

    def __init__(self, keep: bool = False) -> None:
        self._keep = keep
        self._before: list[str] | None = None
        self._names: list[str] = []

    def __enter__(self) -> None:
        self._before = list(sys.modules)

    def __exit__(self, *_: object) -> None:
        self._note_names()
        if not self._keep:
            self.release()

    def _note_names(self) -> None:
        """If the heap is too full for this, `release` tries again."""
        if self._before:
            for name in sys.modules:
                if name not in self._before and name not in self._names:
                    self._names.append(name)
            self._before = None

    def release(self) -> None:
        self._note_names()
        while self._names:
            name = self._names.pop()
            package_name, _, attribute = name.rpartition(".")
            # Not MicroPython's own modules, some of which have state.
            if name[:5] in ("umbus", "umqtt") and name in sys.modules:
                del sys.modules[name]
                package = sys.modules.get(package_name)
                if hasattr(package, attribute):
                    delattr(package, attribute)
