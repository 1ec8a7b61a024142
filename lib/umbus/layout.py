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
    # significant byte first, the medium, and the profile.
    Kind = tuple[int, bool, str | None, Profile | None]
    # Its key, format and unit, and whether it is current.
    Field = tuple[str, values.Format, str, bool]

# A board keeps only what a reading needs, and works out the rest again when it is asked for.
HAS_ROOM = sys.implementation.name != "micropython"

_ERROR_FLAGS_VIF = b"\xfd\x17"
_FUNCTION_BITS = 0x30
_INT_32 = 0x04


class Layout:
    """Where each field lies, how it is read and what it is called. Telegrams share it.

    It is made of columns with an entry for each field, as an object for each would take a board
    twice the heap: `starts` and `offsets` (of the DIF and of the data), `formats`, `units`,
    `current`, `keys`, and `natural_keys`, in which duplicates have no number yet.
    """

    formats: tuple[values.Format, ...]
    units: tuple[str, ...]
    current: bytes
    error = ""  # why the records break off at `end`
    text_first = False
    used_at = 0  # cache.py's
    _error_flags: tuple[int, ...] = ()  # the fields that hold the present error flags
    _errors: dict[int, str] | None = None  # of the fields whose header rules out a value
    json_templates: list[bytes] | None = None  # json_text.py's, where there is room
    _meanings: "list[Meaning] | None" = None

    def __init__(self, body: bytes, kind: "Kind", share: "Callable[[Any], Any]") -> None:
        """`share` gives an equal object that is in the heap already, if there is one."""
        self.kind = kind
        spans, self.end, error, text_first = structure.walk(body)
        if error or text_first:
            self.error, self.text_first = error, text_first
        self.starts = bytes([span[0] for span in spans])
        self.offsets = bytes([span[1] for span in spans])
        self._mask = _mask_of(spans, min(self.end + 1, len(body)))
        self._pattern = int.from_bytes(body, "little") & self._mask
        self._set_columns(self._read_headers(body, spans), share)

    def fits(self, body: bytes, number: int) -> bool:
        """Whether a body of this kind has this layout. `number` is the body as one integer."""
        if number & self._mask != self._pattern:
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
            return (self._errors or {}).get(index) or str(error)
        return None

    def error_words(self, body: bytes) -> list[int]:
        """The present error flags, for each field that holds some."""
        words = []
        for index in self._error_flags:
            at = self.offsets[index]
            words.append(int.from_bytes(body[at : at + self.formats[index].size], "little"))
        return words

    def meaning(self, body: bytes, index: int) -> "Meaning":
        """All that one field's header says."""
        if self._meanings:
            return self._meanings[index]
        return self.interpret(self.header(body, index))

    def header(self, body: bytes, index: int) -> bytes:
        """One field's bytes from the DIF up to the data, as the standard would have them."""
        _, _, _, profile = self.kind
        header = body[self.starts[index] : self.offsets[index]]
        return profile.standard_header(header) if profile else header

    def interpret(self, header: bytes) -> "Meaning":
        """What a record's header means in this kind of telegram."""
        from umbus.vif import Meaning  # only now: see `forget_tables`

        _, msb_first, medium, _ = self.kind
        return Meaning(header, self.text_first, msb_first, medium)

    def _read_headers(self, body: bytes, spans: list) -> "list[Field]":
        if not spans:
            return []
        # Here, as `forget_tables` drops them; and no deeper, as an import takes 2 kB of stack.
        from umbus.formats import choose
        from umbus.vif import Meaning

        _, msb_first, medium, profile = self.kind
        paired = profile.paired_names(body, self.starts) if profile else {}
        fields, meanings = [], []
        for index, (start, data, end) in enumerate(spans):
            meaning = Meaning(self.header(body, index), self.text_first, msb_first, medium)
            header = body[start:data]
            key, is_current, correct = meaning.key(), False, None
            if profile:
                key, is_current = profile.name(header, key, meaning)
                key = paired.get(start, key)
                correct = profile.correction(key)
            if _holds_error_flags(header):
                self._error_flags += (index,)
            if meaning.error:
                self._errors = self._errors or {}
                self._errors[index] = meaning.error
            if HAS_ROOM:
                meanings.append(meaning)
            form = choose(meaning, end - data, msb_first, correct)
            fields.append((key, form, meaning.unit, is_current or not meaning.storage))
        if meanings:
            self._meanings = meanings
        return fields

    def _set_columns(self, fields: "list[Field]", share: "Callable[[Any], Any]") -> None:
        # What lasts is copied here, in one go, so that it lies together. MicroPython moves no
        # object: left amid the garbage of reading the headers, it would cut up the free heap.
        keys = tuple([b"%s" % key.encode() for key, _, _, _ in fields])
        self.formats = tuple([share(values.Format(*form)) for _, form, _, _ in fields])
        self.units = tuple([share(unit and "%s" % unit) for _, _, unit, _ in fields])
        self.current = bytes([is_current for _, _, _, is_current in fields])
        self.keys = self.natural_keys = keys
        if len(set(keys)) < len(keys):
            self.keys = tuple(map(new_numbering(()).unique, keys))


def new_numbering(earlier: tuple[bytes, ...]) -> "Numbering":
    """Loads its module only now: most meters have no duplicate keys."""
    from umbus.keys import Numbering

    return Numbering(earlier)


def _mask_of(spans: list, size: int) -> int:
    """Has the bits set of the first `size` bytes of a body, but for the records' data."""
    mask = bytearray(b"\xff" * size)
    for _, data, end in spans:
        mask[data:end] = bytes(end - data)
    return int.from_bytes(mask, "little")


def _holds_error_flags(header: bytes) -> bool:
    """Binary and in storage 0: the errors of a stored month are not today's."""
    return header[0] & ~_FUNCTION_BITS <= _INT_32 and header[1:] == _ERROR_FLAGS_VIF
