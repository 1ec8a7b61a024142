"""All that a telegram's record headers say, worked out once for every telegram that has them."""

import sys

from umbus import structure, values

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

    from umbus.keys import Numbering
    from umbus.meters.profile import Profile
    from umbus.vif import Meaning

    # All that a layout depends on besides the headers: the body's size, whether it comes most
    # significant byte first, the medium, the profile, and the status bits that are signs.
    Kind = tuple[int, bool, str | None, Profile | None, int]
    # Its key, format and unit, whether it is current, the index of its record on the wire, why it
    # can have no value, whether it holds present error flags, and its meaning if that is kept.
    Field = tuple[str, values.Format, str, bool, int, str | None, bool, Meaning | None]

# A board keeps only what a reading needs, and works out the rest again when it is asked for.
HAS_ROOM = sys.implementation.name != "micropython"

_MSB_FIRST = 1  # its place in a Kind, which is a plain tuple since every reading makes one


class Layout:
    """Where each field lies, how it is read and what it is called. Telegrams share it.

    It is made of columns with an entry for each field, as an object for each would take a board
    twice the heap: `starts` and `offsets` (of the DIF and of the data), `formats`, `units`,
    `current`, `keys`, and `natural_keys`, in which duplicates have no number yet. The fields that a
    profile derives come last, each with the start and offset of its source.
    """

    starts = offsets = current = b""
    formats: tuple[values.Format, ...] = ()
    units: tuple[str, ...] = ()
    keys: tuple[bytes, ...] = ()
    natural_keys = keys
    end = mask = pattern = 0  # a body fits if its bits under the mask are the pattern
    error = ""  # why the records break off at `end`
    text_first = False
    used_at = 0  # cache.py's
    error_fields = b""  # the indexes of those that hold present error flags
    errors: dict[int, str] | None = None  # of the fields whose header rules out a value
    json_templates: list[tuple[bytes, bytes]] | None = None  # json_text.py's, where there is room
    meanings: "tuple[Meaning, ...] | None" = None

    def __init__(self, body: bytes, kind: "Kind", share: "Callable[[Any], Any]") -> None:
        """`share` gives an equal object that is in the heap already, if there is one."""
        self.kind = kind
        if body:
            from umbus import columns, formats  # only now: see `forget_tables`

            if spans := columns.locate(self, body):
                columns.fill_in(self, formats.fields_of(self, body, spans, HAS_ROOM), share)

    def fits(self, body: bytes, number: int) -> bool:
        """Whether a body of this kind has this layout. `number` is the body as one integer."""
        if number & self.mask != self.pattern:
            return False
        if self.error or self.text_first:  # both follow from more bytes than the headers
            return structure.walk(body)[1:] == (self.end, self.error, self.text_first)
        return True

    def json_values(self, body: bytes, indexes: "Iterable[int]") -> list[bytes]:
        """The values of these fields as JSON."""
        forms, offsets, found = self.formats, self.offsets, []
        for index in indexes:
            form = forms[index]
            try:
                value = form.read(body, offsets[index], form)
                found.append(value if form.is_number else values.quote(value))
            except ValueError:
                found.append(b"null")
        return found

    def error_of(self, body: bytes, index: int) -> str | None:
        """Why a field has no value."""
        form = self.formats[index]
        try:
            form.read(body, self.offsets[index], form)
        except ValueError as error:
            return (self.errors or {}).get(index) or str(error)
        return None

    def error_word(self, body: bytes, index: int) -> int:
        """A field's data as bits."""
        start, word = self.offsets[index], 0
        last = start + self.formats[index].size - 1
        for at in range(start, last + 1):
            if body[at]:  # mostly none is, and then this makes no garbage
                word |= body[at] << 8 * (last - at if self.kind[_MSB_FIRST] else at - start)
        return word

    def meaning(self, body: bytes, index: int) -> "Meaning":
        """All that one field's header says."""
        if self.meanings:
            return self.meanings[index]
        _, _, _, profile, _ = self.kind
        header = self.header(body, index)
        meaning = self.interpret(header)
        if profile:
            from umbus.profile_rules import apply

            apply(profile, header, meaning, self.source(index) != index)
        return meaning

    def source(self, index: int) -> int:
        """The index of the field that this one is derived from, or else its own."""
        return self.starts.find(self.starts[index : index + 1])

    def header(self, body: bytes, index: int) -> bytes:
        """One field's bytes from the DIF up to the data, as the standard would have them."""
        _, _, _, profile, _ = self.kind
        header = body[self.starts[index] : self.offsets[index]]
        if not profile or not profile.vifes:
            return header
        from umbus.profile_rules import standard_header

        return standard_header(profile, header)

    def interpret(self, header: bytes) -> "Meaning":
        """What a record's header means in this kind of telegram."""
        from umbus.vif import Meaning  # only now: see `forget_tables`

        _, msb_first, medium, _, _ = self.kind
        return Meaning(header, self.text_first, msb_first, medium)


def new_numbering(earlier: tuple[bytes, ...]) -> "Numbering":
    """Loads its module only now: most meters have no duplicate keys."""
    from umbus.keys import Numbering

    return Numbering(earlier)
