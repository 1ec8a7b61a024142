"""Fills in a new layout. Like the code tables, this is not needed for a reading."""

from umbus import structure, values
from umbus.layout import HAS_ROOM, new_numbering

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus.layout import Field, Layout


def locate(layout: "Layout", body: bytes) -> list:
    """Notes where the records lie, and returns their spans."""
    spans, layout.end, error, text_first = structure.walk(body)
    if error or text_first:
        layout.error, layout.text_first = error, text_first
    layout.mask = _mask_of(spans, min(layout.end + 1, len(body)))
    layout.pattern = int.from_bytes(body, "little") & layout.mask
    layout.starts = bytes([span[0] for span in spans])
    layout.offsets = bytes([span[1] for span in spans])
    return spans


def fill_in(layout: "Layout", fields: "list[Field]", share: "Callable[[Any], Any]") -> None:
    # What lasts is copied here, in one go, so that it lies together. MicroPython moves no
    # object: left amid the garbage of reading the headers, it would cut up the free heap.
    names, forms, units, current, sources, errors, flags, meanings = zip(*fields)
    keys = tuple([share(b"%s" % name.encode()) for name in names])
    layout.formats = tuple([share(values.Format(*form)) for form in forms])
    layout.units = tuple([share(unit and "%s" % unit) for unit in units])
    layout.current = bytes(current)
    if len(sources) > len(layout.starts):
        layout.starts = bytes([layout.starts[index] for index in sources])
        layout.offsets = bytes([layout.offsets[index] for index in sources])
    if any(errors):
        layout.errors = {index: error for index, error in enumerate(errors) if error}
    if any(flags):
        layout.error_fields = bytes([index for index, flag in enumerate(flags) if flag])
    if HAS_ROOM:
        layout.meanings = meanings
    layout.keys = layout.natural_keys = keys
    if len(set(keys)) < len(keys):
        layout.keys = tuple(map(new_numbering(()).unique, keys))


def _mask_of(spans: list, size: int) -> int:
    """Has the bits set of the first `size` bytes of a body, but for the records' data."""
    mask = bytearray(b"\xff" * size)
    for _, data, end in spans:
        mask[data:end] = bytes(end - data)
    return int.from_bytes(mask, "little")
