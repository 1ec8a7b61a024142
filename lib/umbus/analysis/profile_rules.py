"""Amends the standard's meaning of a record by a profile's tables."""

from umbus.decoding.structure import skip_chain
from umbus.meters.profile import match_row, row, split_key, text_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.analysis.meaning import Meaning
    from umbus.meters.profile import Derivation, Profile

_VENDOR_STATUS_BITS = 0xE0
_LAST_PLAIN_DIF = 0x0F  # instantaneous, in storage 0 and with no DIFE
_EXTENDED = 0x80
_FIRST_TABLE_VIF = 0xFB  # from here on, what follows a VIF is no standard VIFE

# By trait, and by the unit that the VIF gives: the true unit.
_TRUE_UNITS = {"reactive": {"W": "var", "kWh": "kvarh"}, "apparent": {"W": "VA", "kWh": "kVAh"}}
# By the hex of a status VIFE that ends a vendor's codes.
_BAD_STATUS = {"15": "no_data", "18": "data_error"}


class Rules:
    """Applies one profile. docs/profiles.md describes its tables."""

    def __init__(self, profile: "Profile") -> None:
        self._profile = profile

    def standard_header(self, header: bytes) -> bytes:
        """Returns a record's header with the standard's VIFE in the place of the vendor's."""
        vifes = self._profile.vifes
        if vifes and header[-1] in vifes and skip_chain(header, 0) == len(header) - 2:
            if _EXTENDED <= header[-2] < _FIRST_TABLE_VIF:
                return header[:-1] + bytes((vifes[header[-1]],))
        return header

    def paired_names(self, body: bytes, spans: list) -> dict[int, str]:
        """Returns the names of records that only their order tells apart, by where they start."""
        names, starts = {}, [span[0] for span in spans]
        for vifs, first, second in self._profile.pairs:
            found = [at for at in starts if body[at] <= _LAST_PLAIN_DIF and body[at + 1] in vifs]
            if len(found) == 2:  # a lone one could be either, and keeps the standard's name
                names[found[0]], names[found[1]] = first, second
        return names

    def apply(self, header: bytes, meaning: "Meaning", derive: bool = False) -> str:
        """Amends the standard's meaning and returns the key: the record's, or the derived one's."""
        has_vif_rows = "+" in self._profile.traits or "+" in self._profile.names
        vifs = "+" + header[skip_chain(header, 0) :].hex().upper() if has_vif_rows else "+"
        key = self._name(header, vifs, meaning)
        if self._profile.traits:
            for name in _names_in_traits(self._profile.traits, key, vifs, meaning):
                for trait in row(self._profile.traits, name):
                    _apply_trait(trait, meaning)
        if derive and (found := self.derivation(meaning)):
            key, meaning.quantity, exponent, unit = found
            meaning.exponent += exponent
            meaning.unit, meaning.function = unit or meaning.unit, "instantaneous"
            meaning.kind, meaning.holds_errors = "signed", False
        return key

    def derivation(self, meaning: "Meaning") -> "Derivation | None":
        """Returns what a record's bare number stands for, if the profile knows."""
        derived = self._profile.derived
        if not derived or meaning.coding == "text":
            return None
        if not isinstance(derived, str):
            return derived(meaning)
        if "\n" + meaning.quantity not in derived:  # which spares most records the search
            return None
        table = derived.encode()
        text, left = match_row(table, split_key(meaning.key().encode()))
        if not text:
            return None
        key, quantity, exponent, *unit = text.split()
        for part in left:
            word = b"_" + (text_of(table, b"+" + part) or part)
            if not key.endswith(word):
                key += word
        return key.decode(), quantity.decode(), int(exponent), b"".join(unit).decode()

    def sign_bit(self, key: str) -> int:
        """Returns the bit of the status byte that makes this key's value negative, or 0."""
        found = row(self._profile.signs, key)
        return 1 << int(found[0]) & _VENDOR_STATUS_BITS if found else 0

    def _name(self, header: bytes, vifs: str, meaning: "Meaning") -> str:
        names = self._profile.names
        if not (names or self._profile.words or self._profile.places):
            return meaning.key()
        found = row(names, "%02X%02X" % (header[0], header[1])) or row(names, meaning.key())
        if found:
            meaning.is_current |= "current" in found[1:]
            return found[0]
        found = row(names, meaning.stem) or row(names, vifs)
        name = found[0] if found else meaning.stem
        for standard, true in self._profile.words:
            name = name.replace(standard, true)
        for kind, number in meaning.places():
            word = self._place_word(kind, number)
            if word not in meaning.stem.split("_"):  # a tariff that means "max" is not said twice
                name += "_" + word
        return name

    def _place_word(self, kind: str, number: int) -> str:
        for place_kind, first, last, pattern in reversed(self._profile.places):  # the last row wins
            if place_kind == kind and first <= number <= last:
                return pattern.format(number - first + 1)
        return "%s_%d" % (kind, number)


def _names_in_traits(table: str, key: str, vifs: str, meaning: "Meaning") -> list[str]:
    """Returns the names by which a row of traits can refer to this record."""
    names = [key, vifs, "*"]
    if meaning.coding in table:
        names.append(meaning.coding + "_" + meaning.quantity)
    if meaning.stem in table:
        names.append(meaning.stem + "*")
    for place in meaning.places():
        names.append("%s_%d" % place)
    return names


def _apply_trait(trait: str, meaning: "Meaning") -> None:
    if trait == "current":
        meaning.is_current = True
    elif trait in ("unsigned", "flags"):
        meaning.kind, meaning.holds_errors = "bits", trait == "flags"
    elif trait in ("yearly", "monthly"):
        meaning.kind = trait
    elif trait in _TRUE_UNITS:
        if unit := _TRUE_UNITS[trait].get(meaning.unit):
            meaning.unit, meaning.quantity = unit, trait + "_" + meaning.quantity
    elif trait == "kilo":
        meaning.exponent += 3
    elif trait == "percent":
        meaning.unit, meaning.factor = "%", 1
    elif trait == "valid":
        meaning.error = None
    elif trait == "status_vife":
        codes = meaning.stem.split("_")[-1] if "vendor_" in meaning.stem else ""
        # After FE comes the state of a load profile's interval, which is a set of bits.
        if len(codes) >= 4 and codes[-2:] in _BAD_STATUS and codes[-4:-2] != "fe":
            meaning.error = "meter reports %s %s" % (codes[-2:], _BAD_STATUS[codes[-2:]])
    elif trait in ("unbilled", "by_volume"):  # which are for fields.py
        meaning.traits += (trait,)
    else:
        raise ValueError("unknown trait %s: see docs/profiles.md" % trait)
