"""Bounds the decoder's heap: keeps layouts up to a number of fields, and unloads modules."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus.decoding.layout import Kind, Layout

# A board keeps only what a reading needs, and loads the rest again for each new layout.
HAS_ROOM = sys.implementation.name != "micropython"

# A layout itself takes as much heap as a few fields, and so do the masks of a long body.
_FIELDS_FOR_A_LAYOUT = 3
_BODY_BYTES_FOR_A_FIELD = 64
_STALE_AFTER_MISSES = 500  # more than one cycle of a full bus brings


def remembered(function: "Callable") -> "Callable":
    """Makes a function without side effects remember its results, where there is room for that."""
    return __import__("functools").lru_cache(512, True)(function) if HAS_ROOM else function


def unload(prefix: str, kept: str = "") -> None:
    """Unloads the modules whose names start with `prefix`, except the one named `kept`."""
    for name in sorted(sys.modules, reverse=True):  # each module before its package
        if name.startswith(prefix) and name != kept:
            package, _, member = name.rpartition(".")
            del sys.modules[name]
            delattr(sys.modules[package], member)


def _work_out(kind: "Kind", body: bytes, status: int) -> "Layout":
    from umbus.analysis import work_out
    from umbus.decoding.layout import Layout

    try:
        return Layout(kind, b"".join(work_out(kind, body, status))).unpack()
    finally:
        if not HAS_ROOM:
            unload("umbus.analysis")
            unload("umbus.meters")


class Cache:
    """Holds layouts. When it is full, a stale layout makes way for the next, or else the newest.

    Meters are read in a cycle, so the layout that has waited longest is needed soonest. With room
    for 20 layouts and 21 kinds of meter, 19 layouts stay and two take turns.
    """

    def __init__(self, most_fields: int) -> None:
        self.most_fields = most_fields
        # Gives a layout that is not here. The logger puts a function here that reads it from flash.
        self.source: "Callable[[Kind, bytes, int], Layout]" = _work_out
        self._misses = 0
        self.clear()

    def layout_of(self, kind: "Kind", body: bytes, status: int) -> "Layout":
        """Returns the layout of a body, from here or else from `source`."""
        number = int.from_bytes(body, "little")
        for layout in self._layouts:
            if layout.kind == kind and layout.fits(body, number, status):
                break
        else:
            layout = self.source(kind, body, status)
            self._misses += 1
            excess = self.fields() + _weight(layout) - self.most_fields
            while excess > 0 and self._layouts:
                excess -= self._evict()
            self._layouts.append(layout)
        layout.used_at = self._misses
        return layout

    def fields(self) -> int:
        """Returns how full the cache is, in the unit of `most_fields`."""
        return sum(map(_weight, self._layouts))

    def clear(self) -> None:
        self._layouts: "list[Layout]" = []  # the oldest first

    def _evict(self) -> int:
        """Drops one layout, and returns its weight."""
        for layout in self._layouts:
            if self._misses - layout.used_at > _STALE_AFTER_MISSES:
                break
        self._layouts.remove(layout)  # which is the newest if none is stale
        return _weight(layout)


def _weight(layout: "Layout") -> int:
    return len(layout.keys) + _FIELDS_FOR_A_LAYOUT + layout.end // _BODY_BYTES_FOR_A_FIELD


LAYOUTS = Cache(5000 if HAS_ROOM else 80)
