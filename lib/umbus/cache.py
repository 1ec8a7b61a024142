"""The layouts that have been met, up to a number of fields."""

from umbus.layout import HAS_ROOM, Layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus.layout import Kind

# A layout itself takes as much heap as a few fields, and so do the masks of a long body.
_FIELDS_FOR_A_LAYOUT = 3
_BODY_BYTES_FOR_A_FIELD = 64
_LAYOUTS_SHARING_KEYS = 0 if HAS_ROOM else 8
_STALE_AFTER_MISSES = 500  # more than one cycle of a full bus brings


def _ignore(_: bool) -> None:
    pass


class Cache:
    """When it is full, a stale layout makes way for the next, or else the newest one.

    Meters are read in a cycle, so the one that has waited longest is needed soonest.
    """

    def __init__(self, most_fields: int) -> None:
        self.most_fields = most_fields
        # Told when work on a layout begins and ends: a small heap wants it to lie close together.
        self.watcher: Callable[[bool], None] = _ignore
        self._layouts: list[Layout] = []  # oldest first
        self._by_kind: "dict[Kind, list[Layout]]" = {}
        self._shared: dict = {}
        self._misses = 0

    def layout_of(self, body: bytes, kind: "Kind") -> Layout:
        """The layout of a body, which is worked out if it is not here."""
        number = int.from_bytes(body, "little")
        for layout in self._by_kind.get(kind, ()):
            if layout.fits(body, number):
                layout.used_at = self._misses
                return layout
        may_last = self.fields() + _FIELDS_FOR_A_LAYOUT < self.most_fields * 7 // 8
        watcher = self.watcher if may_last else _ignore
        watcher(True)
        try:
            layout = Layout(body, kind, self._share)
        finally:
            watcher(False)
        layout.used_at = self._misses = self._misses + 1
        self._keep(layout)
        return layout

    def fields(self) -> int:
        """How full it is."""
        return sum(map(_weight, self._layouts))

    def clear(self) -> None:
        self._by_kind.clear()
        self._layouts.clear()
        self._shared.clear()

    def _share(self, value: "Any") -> "Any":
        if isinstance(value, bytes):  # a key: there are too many for a table of them to pay
            for layout in self._layouts[:_LAYOUTS_SHARING_KEYS]:
                if value in layout.natural_keys:
                    return layout.natural_keys[layout.natural_keys.index(value)]
            return value
        if len(self._shared) > self.most_fields // 3:
            self._shared.clear()  # which costs later layouts some heap, and no more
        return self._shared.setdefault(value, value)

    def _keep(self, layout: Layout) -> None:
        excess = self.fields() + _weight(layout) - self.most_fields
        while excess > 0 and self._layouts:
            excess -= self._evict()
        if excess <= 0:
            # In this order, a MemoryError leaves at worst a layout that waits unused for eviction.
            self._layouts.append(layout)
            self._by_kind.setdefault(layout.kind, []).append(layout)

    def _evict(self) -> int:
        """Drops one layout, and returns its weight."""
        layout = min(self._layouts, key=lambda layout: layout.used_at)
        if self._misses - layout.used_at < _STALE_AFTER_MISSES:
            layout = self._layouts[-1]
        others = [other for other in self._by_kind.get(layout.kind, ()) if other is not layout]
        if others:
            self._by_kind[layout.kind] = others
        else:
            self._by_kind.pop(layout.kind, None)
        self._layouts.remove(layout)
        return _weight(layout)


def _weight(layout: Layout) -> int:
    return len(layout.keys) + _FIELDS_FOR_A_LAYOUT + layout.end // _BODY_BYTES_FOR_A_FIELD


LAYOUTS = Cache(most_fields=5000 if HAS_ROOM else 300)
