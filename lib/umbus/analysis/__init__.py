"""Works out the layout of a body, and writes it as the bytes that decoding/layout.py reads.

Nothing in this folder is needed to read a telegram whose layout is known.
"""

import gc
from struct import calcsize, pack

from umbus.cache import HAS_ROOM, unload
from umbus.decoding.layout import FORMAT, HEAD, ITEM, SECTION
from umbus.decoding.structure import walk

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from umbus.decoding.layout import Kind
    from umbus.meters.profile import Profile


def work_out(kind: "Kind", body: bytes, status: int) -> list[bytes]:
    """Returns the bytes of a body's layout, in pieces: the heap may have no gap for the whole.

    A small board has no room for all the code at once. So each step imports its own, which the
    board unloads after that step.
    """
    try:
        draft = Draft(kind, body, status)
        draft.find_profile()
        if not HAS_ROOM:
            _free("umbus.models", "umbus.meters.")
            draft.look_up_codes()
            _free("umbus.analysis.vif_tables")
        draft.add_fields()
        _free("umbus.analysis.")
        draft.add_labels()
    finally:
        _free("umbus.analysis.", "umbus.models", "umbus.meters.")
    return draft.to_pieces()


def _free(*prefixes: str) -> None:
    """Unloads modules on a board. It collects garbage too, so that the next ones lie together."""
    if not HAS_ROOM:
        for prefix in prefixes:
            unload(prefix, "umbus.meters.profile")
        gc.collect()


class Draft:
    """A layout while it is being worked out. It starts with the records' places, and no fields."""

    profile: "Profile | None" = None

    def __init__(self, kind: "Kind", body: bytes, status: int) -> None:
        from umbus.models import identify

        self.kind, self.body, self.status = kind, body, status
        self.manufacturer, _, self.medium = identify(kind)
        self.spans, self.end, self.error, self.text_first = walk(body)
        self.needs_walk = bool(self.error or self.text_first)
        self._mask = bytearray(b"\xff" * min(self.end + 1, len(body)))
        for _, data, end in self.spans:
            self._mask[data:end] = bytes(end - data)
        self.sign_bits = 0  # the bits of the status byte that are the signs of fields
        # The columns, which fields.py fills in. In those that hold texts, ITEM comes before each.
        # Lists of texts would scatter small objects amid the garbage, and cut up a board's heap.
        self.starts, self.offsets, self.current = bytearray(), bytearray(), bytearray()
        self.formats, self.keys, self.units = bytearray(), bytearray(), bytearray()
        self.errors = bytearray()  # why a field's header rules out a value
        self.meanings = bytearray()  # what a whole record has beyond the other columns
        # The fields that hold present error flags, and the offsets of all their bytes.
        self.error_fields, self.error_bytes = bytearray(), bytearray()
        self._rules = self._labels = (b"", b"")

    def find_profile(self) -> None:
        from umbus.models import profile_of

        self.profile = profile_of(self.kind)

    def look_up_codes(self) -> None:
        """Looks up each code of the body, so that `add_fields` does not need the code tables."""
        from umbus.analysis.meaning import Meaning, look_up

        for start, data, _ in self.spans:
            Meaning(self.body[start:data], self.text_first, self.kind[1], self.medium)
        if self.profile and self.profile.vifes:
            for vife in self.profile.vifes.values():
                look_up("VIFE", vife)

    def add_fields(self) -> None:
        """Works out each record by the standard and the profile."""
        from umbus.analysis.fields import add_fields

        add_fields(self)
        if self.profile:
            self._rules = self._flag_tables(self.profile), _block_reader(self.profile)

    def add_labels(self) -> None:
        """Works out the labels, which is the last use of the profile."""
        from umbus.analysis.labels import label_sections

        keys, starts = _texts(self.keys), bytes(self.starts)
        self._labels = label_sections(self.medium, self.profile, keys, starts)
        self.profile = None

    def give_up(self, reason: str) -> None:
        """Turns a fresh draft into a layout that decodes nothing, with `reason` as its error."""
        self.end, self.needs_walk = 0, False
        self.error = reason if self.body else ""

    def to_pieces(self) -> list[bytes]:
        """Returns the bytes that decoding/layout.py describes."""
        mask, error, keys, natural_keys = (
            bytes(self._mask),
            self.error.encode(),
            _texts(self.keys),
            [],
        )
        if len(set(keys)) < len(keys):
            from umbus.decoding.numbering import Numbering

            keys, natural_keys = list(map(Numbering(()).unique, keys)), keys
        head = pack(
            HEAD, self.end, self.text_first, self.needs_walk,
            self.sign_bits, self.status & self.sign_bits, len(mask), len(error),
        )  # fmt: skip
        pattern = bytes(byte & bits for byte, bits in zip(self.body, mask))
        size, formats = calcsize(FORMAT), bytes(self.formats)
        each_format = (formats[at : at + size] for at in range(0, len(formats), size))
        format_indexes, formats = _indexed(each_format, b"")
        pieces = [head, mask, pattern, error, formats]
        sections: tuple = (
            self.manufacturer.encode(), self.medium.encode(),
            self.starts, self.offsets, self.current, ITEM.join(keys), ITEM.join(natural_keys),
            self.errors[1:] if len(self.errors) > len(keys) else b"",
            self.meanings[1:], self.error_fields, self.error_bytes,
        ) + self._rules + self._labels  # fmt: skip
        for section in sections + _indexed(_texts(self.units), ITEM) + (format_indexes,):
            pieces += (SECTION, bytes(section))
        return pieces

    def _flag_tables(self, profile: "Profile") -> bytes:
        """Returns the profile's tables of flags, without those that no field of this body needs."""
        keys = _texts(self.keys)
        of_vendor = [b"vendor" in keys[index] for index in self.error_fields]
        has_standard = not all(of_vendor)
        tables = (
            profile.status_codes,
            profile.status_bits,
            profile.error_codes if has_standard else "",
            profile.error_bits if has_standard else "",
            profile.vendor_bits if any(of_vendor) else "",
            profile.block_bits,
        )
        return ITEM.join([table.encode() for table in tables]) if any(tables) else b""


def _indexed(items: "Iterable[bytes]", separator: bytes) -> tuple[bytearray, bytes]:
    """Returns each item's index in the list of distinct items, and that list."""
    indexes, distinct = bytearray(), []
    for item in items:
        if item not in distinct:
            distinct.append(item)
        indexes.append(distinct.index(item))
    return indexes, separator.join(distinct)


def _texts(column: bytearray) -> list[bytes]:
    return bytes(column).split(ITEM)[1:]


def _block_reader(profile: "Profile") -> bytes:
    """Returns the name by which decoding/flags.py knows how to read the manufacturer block."""
    if isinstance(profile.read_block, str):
        return profile.read_block.encode()
    return b"profile" if profile.read_block else b"word" if profile.block_bits else b""
