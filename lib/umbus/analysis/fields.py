"""Works out a layout's fields and how each is read, so that a reading has nothing to decide."""

from struct import pack

from umbus.analysis.meaning import Meaning
from umbus.decoding.layout import FORMAT, ITEM
from umbus.decoding.values import KINDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.analysis import Draft

_TYPE_G_SIZE = 2
_TYPE_F_SIZE = 4
_BCD_TIME_SIZE = 6

# The changes to a reader, as decoding/rare_values.py makes them.
_REVERSED = 1
_NEGATIVE = 2
_CORRECTED = 4

_DATE_KINDS = ("time", "summer_time", "yearly", "monthly")
_TOTALS = ("energy", "reactive_energy", "apparent_energy", "volume", "mass", "hca_units")


class Interpreter:
    """Says what record headers mean in one kind of telegram."""

    def __init__(self, draft: "Draft") -> None:
        self._context = draft.text_first, draft.kind[1], draft.medium
        self.profile = draft.profile
        if self.profile:
            from umbus.analysis.profile_rules import Rules

            self.rules = Rules(self.profile)

    def standard_header(self, header: bytes) -> bytes:
        """Returns a record's bytes from the DIF up to the data, as the standard would have them."""
        return self.rules.standard_header(header) if self.profile else header

    def interpret(self, header: bytes) -> Meaning:
        """Returns what a header means by the standard alone."""
        return Meaning(header, *self._context)

    def field(self, header: bytes, is_derived: bool = False) -> tuple[str, Meaning]:
        """Returns the key and the meaning of a record, or of the record derived from it."""
        header = self.standard_header(header)
        meaning = self.interpret(header)
        key = self.rules.apply(header, meaning, is_derived) if self.profile else meaning.key()
        return key, meaning


def add_fields(draft: "Draft") -> None:
    """Adds a field for each record, and after them the fields that the profile derives."""
    interpreter, body = Interpreter(draft), draft.body
    paired = interpreter.rules.paired_names(body, draft.spans) if interpreter.profile else {}
    sources = []  # the spans of the records that another is derived from
    volume_exponent = None
    for span in draft.spans:
        key, meaning = interpreter.field(body[span[0] : span[1]])
        _add_field(draft, interpreter, span, paired.get(span[0], key), meaning)
        if interpreter.profile and interpreter.rules.derivation(meaning):
            sources.append(span)
        if key == "volume":
            volume_exponent = meaning.exponent
    for span in sources:
        key, meaning = interpreter.field(body[span[0] : span[1]], True)
        if "by_volume" in meaning.traits:
            if volume_exponent is None:
                continue
            meaning.exponent += volume_exponent
        _add_field(draft, interpreter, span, key, meaning)


def _add_field(
    draft: "Draft", interpreter: Interpreter, span: tuple, key: str, meaning: Meaning
) -> None:
    start, data, end = span
    kind = _kind_of(meaning)
    is_text = meaning.coding == "text" or kind in _DATE_KINDS or kind in ("identifier", "raw")
    letter = _reader_letter(meaning, end - data)
    changes = _REVERSED if draft.kind[1] and kind != "raw" else 0
    if letter == "A" and meaning.coding == "negative_bcd":
        changes |= _NEGATIVE
    if interpreter.profile:
        sign_bit = 0 if is_text else interpreter.rules.sign_bit(key)
        draft.sign_bits |= sign_bit
        changes |= _NEGATIVE if draft.status & sign_bit else 0
        changes |= _CORRECTED if interpreter.profile.correct else 0
    if meaning.holds_errors and meaning.is_current and not is_text and not meaning.error:
        draft.error_fields.append(len(draft.starts))
        draft.error_bytes.extend(bytes(range(data, end)))
    form = (end - data, KINDS.index(kind), meaning.factor, meaning.exponent, not is_text)
    index = len(draft.starts) if changes & _CORRECTED else 0
    draft.formats.extend(pack(FORMAT, ord(letter), changes, *form + (index,)))
    draft.starts.append(start)
    draft.offsets.append(data)
    draft.current.append(meaning.is_current)
    draft.keys.extend(ITEM + key.encode())
    draft.units.extend(ITEM + meaning.unit.encode())
    draft.errors.extend(ITEM + (meaning.error or "").encode())
    draft.meanings.extend(ITEM + _meaning_text(key, meaning))


def _meaning_text(key: str, meaning: Meaning) -> bytes:
    """Returns storage, tariff, subunit, function and quantity, as decoding/record.py reads them.

    What is usual is left empty: a number 0, "instantaneous", and a quantity equal to the key.
    """
    numbers = (meaning.storage, meaning.tariff, meaning.subunit)
    words = [b"%d" % number if number else b"" for number in numbers]
    words.append(b"" if meaning.function == "instantaneous" else meaning.function.encode())
    words.append(b"" if meaning.quantity == key else meaning.quantity.encode())
    return b" ".join(words).rstrip()


def _kind_of(meaning: Meaning) -> str:
    """Returns the kind of data, in which totals are told apart: see decoding/values.py."""
    if meaning.kind == "signed" and meaning.quantity in _TOTALS:
        if not meaning.is_current or meaning.function == "error":
            return "stored_total"
        if "unbilled" in meaning.traits:
            return "unbilled"
    return meaning.kind


def _reader_letter(meaning: Meaning, size: int) -> str:
    """Returns the reader's letter in READERS, of decoding/values.py or decoding/rare_values.py."""
    kind, coding = meaning.kind, meaning.coding
    if meaning.error:
        return "-"
    if kind == "raw":
        return "x"
    if coding == "text" and kind not in _DATE_KINDS:
        return "t"
    if not size:
        return "-"
    if kind in _DATE_KINDS:
        return _date_letter(kind, coding, size)
    if coding in ("binary", "variable_binary"):
        return "B" if kind in ("signed", "vendor") else "C"
    if coding == "real":
        return "H"
    return "d" if kind == "identifier" else "A"


def _date_letter(kind: str, coding: str, size: int) -> str:
    if kind != "summer_time":
        if coding == "binary" and size in (_TYPE_G_SIZE, _TYPE_F_SIZE):
            return "s" if kind != "time" else "G" if size == _TYPE_G_SIZE else "F"
        if coding == "bcd" and size == _BCD_TIME_SIZE:
            return "b"
    if coding not in ("binary", "variable_binary"):
        return "?"
    if kind == "summer_time":
        return "K"
    return "I" if coding == "binary" else "M"
