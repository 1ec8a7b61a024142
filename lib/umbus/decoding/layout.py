"""A layout: all that a telegram's record headers say, read from the bytes that `analysis` makes.

The bytes hold these parts, one after the other:

1. HEAD: where the records end; whether plain-text units come before their VIFEs; whether `fits`
   has to walk the body; the status bits that are signs, and their values; the size of the mask;
   and the size of the error.
2. The mask, which has FF for each byte of a record's header and 00 for each byte of data. Then
   the pattern, which is the body under that mask. Then the error at the records' end, if any.
3. One FORMAT for each distinct way of reading a field.
4. The sections that `unpack` names, with SECTION before each. A section that lists texts has ITEM
   between them. Neither byte occurs in UTF-8 or among a body's offsets. Each distinct unit is
   listed once, and two sections give each field's index among the units and among the formats.
"""

from struct import unpack_from

from umbus.decoding import values

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Sequence

    # What a layout depends on besides the record headers and the signs: the body's size, whether
    # it comes most significant byte first, and the model. The model is the long header's four bytes
    # for maker, version and medium; or the medium alone; or nothing.
    Kind = tuple[int, bool, bytes]

HEAD = "7B"
# The reader's letter, its changes (see rare_values.py), the size, the index in values.KINDS, the
# factor, the exponent, whether the value is a number, and the field's index if it is corrected.
FORMAT = "<4Bih2B"
SECTION = b"\xff"
ITEM = b"\xfe"

_HEAD_SIZE = 7
_FORMAT_SIZE = 12
_SECTIONS = 18


class Layout:
    """Where each field of a body lies, how it is read and what it is called. Telegrams share it.

    A layout is made of columns with an entry for each field, because an object for each field
    would take twice the heap: `starts` and `offsets` (of the DIF and of the data), `formats`,
    `units`, `current`, `keys`, and `natural_keys`, in which duplicates have no number yet. The
    fields that a profile derives come last, each with the start and offset of its source.
    """

    starts = offsets = current = _labels = _numbered_labels = b""
    formats: "Sequence[values.Format]" = ()
    units: "Sequence[str]" = ()
    keys: tuple[bytes, ...] = ()
    natural_keys = keys
    used_at = 0  # for cache.py
    json_template: bytes | None = None  # for record.py, on a PC

    def __init__(self, kind: "Kind", data: bytes) -> None:
        """Reads only what `fits` needs. Call `unpack` before any other use."""
        self.kind, self._data = kind, data
        if data:
            self._head = self.end, self.text_first, _, _, _, size, _ = unpack_from(HEAD, data)
            at = _HEAD_SIZE + size
            self._mask = int.from_bytes(data[_HEAD_SIZE:at], "little")
            self._pattern = int.from_bytes(data[at : at + size], "little")
            self.error = data[at + size : at + size + self._head[-1]].decode()

    def fits(self, body: bytes, number: int, status: int) -> bool:
        """Tells whether a body of this kind has this layout. `number` is the body as an integer."""
        _, _, needs_walk, sign_bits, signs, _, _ = self._head
        if number & self._mask != self._pattern or status & sign_bits != signs:
            return False
        if needs_walk:  # an error and the order of a text follow from more bytes than the headers
            from umbus.decoding.structure import walk

            return walk(body)[1:] == (self.end, self.error, self.text_first)
        return True

    def unpack(self) -> "Layout":
        """Reads the columns, lets go of the bytes, and returns the layout."""
        (
            binary, manufacturer, medium, self.starts, self.offsets, self.current, keys,
            natural_keys, self._errors, self.meanings, self.error_fields, self.error_bytes,
            self.flag_tables, self.block_reader, self._labels, self._numbered_labels,
            unit_indexes, units, format_indexes,
        ) = self._data.rsplit(SECTION, _SECTIONS)  # fmt: skip
        self._data = b""
        self.manufacturer, self.medium = manufacturer.decode() or None, medium.decode() or None
        if keys:
            self.keys = tuple(keys.split(ITEM))
            self.natural_keys = tuple(natural_keys.split(ITEM)) if natural_keys else self.keys
            texts = [unit.decode() for unit in units.split(ITEM)]
            self.units = tuple([texts[index] for index in unit_indexes])
            first = _HEAD_SIZE + 2 * self._head[-2] + self._head[-1]
            forms = [self._format(binary, at) for at in range(first, len(binary), _FORMAT_SIZE)]
            self.formats = tuple([forms[index] for index in format_indexes])
        return self

    def _format(self, formats: bytes, at: int) -> values.Format:
        letter, changes, size, kind, factor, power, is_number, index = unpack_from(
            FORMAT, formats, at
        )
        read: "Callable | None" = values.READERS.get(chr(letter))
        if changes or not read:
            from umbus.decoding.rare_values import make_reader

            read = make_reader(chr(letter), changes, self.kind, self.natural_keys[index])
        return values.Format(read, size, values.KINDS[kind], factor, power, is_number)

    def json_values(self, body: bytes, indexes: "Iterable[int]") -> list[bytes]:
        """Returns the values of these fields as JSON."""
        forms, offsets, found = self.formats, self.offsets, []
        for index in indexes:
            form = forms[index]
            try:
                read = form.read
                value = read(body, offsets[index], form)
                if not form.is_number:
                    value = b'"%s"' % value if read in values.DATE_READERS else values.quote(value)
                found.append(value)
            except ValueError:
                found.append(b"null")
        return found

    def error_of(self, body: bytes, index: int) -> str | None:
        """Returns why a field has no value, or None if it has one."""
        form = self.formats[index]
        try:
            form.read(body, self.offsets[index], form)
        except ValueError as error:
            return self._errors and self._errors.split(ITEM)[index].decode() or str(error)
        return None

    def labels(self, fields: "Iterable[tuple[int, bytes]]") -> list[str]:
        """Returns the labels of fields, each given by its index and its key in the read-out.

        A duplicate gets its number, so `power_2` is "Power (2)", unless the profile labels it.
        """
        texts, numbered, found = self._labels.split(ITEM), self._numbered_labels.split(ITEM), []
        for index, key in fields:
            text, natural = texts[index], self.natural_keys[index]
            if key != natural and key.startswith(natural):
                text = b"%s (%s)" % (text, key[len(natural) + 1 :])
                if key in numbered:
                    text = numbered[numbered.index(key) + 1]
            found.append(text.decode())
        return found
