"""Works a profile's tables into a layout. Like the code tables, it is not needed for a reading."""

from umbus.meters.profile import negating, row
from umbus.structure import skip_chain
from umbus.values import Format

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.meters.profile import Derivation, Profile
    from umbus.vif import Meaning

_LAST_PLAIN_DIF = 0x0F  # instantaneous, in storage 0 and with no DIFE
_EXTENDED = 0x80
_FIRST_TABLE_VIF = 0xFB  # from here on, what follows a VIF is no standard VIFE

# By trait, and by the unit that the VIF gives: the true unit.
_TRUE_UNITS = {"reactive": {"W": "var", "kWh": "kvarh"}, "apparent": {"W": "VA", "kWh": "kVAh"}}
# By the hex of a status VIFE that ends a vendor's codes.
_BAD_STATUS = {"15": "no_data", "18": "data_error"}


def standard_header(profile: "Profile", header: bytes) -> bytes:
    """A record's header with the standard's VIFE in the place of the vendor's."""
    has_one_vife = header[-1] in profile.vifes and skip_chain(header, 0) == len(header) - 2
    if has_one_vife and _EXTENDED <= header[-2] < _FIRST_TABLE_VIF:
        return header[:-1] + bytes((profile.vifes[header[-1]],))
    return header


def paired_names(profile: "Profile", body: bytes, starts: bytes) -> dict[int, str]:
    """The names of records that only their order tells apart, by where they start."""
    names = {}
    for vifs, first, second in profile.pairs:
        found = [at for at in starts if body[at] <= _LAST_PLAIN_DIF and body[at + 1] in vifs]
        if len(found) == 2:  # a lone one could be either, and keeps the standard's name
            names[found[0]], names[found[1]] = first, second
    return names


def apply(profile: "Profile", header: bytes, meaning: "Meaning", derive: bool = False) -> str:
    """Amends the standard's meaning and returns the key: the record's, or the derived one's."""
    has_vif_rows = "+" in profile.traits or "+" in profile.names
    vifs = "+" + header[skip_chain(header, 0) :].hex().upper() if has_vif_rows else "+"
    key = _name(profile, header, vifs, meaning)
    if profile.traits:
        for name in _names_in_traits(profile.traits, key, vifs, meaning):
            for trait in row(profile.traits, name):
                _apply_trait(trait, meaning)
    if derive and (found := derivation(profile, meaning)):
        key, meaning.quantity, exponent, unit = found
        meaning.exponent += exponent
        meaning.unit, meaning.function = unit or meaning.unit, "instantaneous"
        meaning.kind, meaning.holds_errors = "signed", False
    return key


def derivation(profile: "Profile", meaning: "Meaning") -> "Derivation | None":
    """What a record's bare number stands for, if the profile knows."""
    if not profile.derived or meaning.coding == "text":
        return None
    if not isinstance(profile.derived, str):
        return profile.derived(meaning)
    if "\n" + meaning.quantity not in profile.derived:  # which spares most records the search
        return None
    from umbus import key_parts

    table = profile.derived.encode()
    text, left = key_parts.match(table, key_parts.split(meaning.key().encode()))
    if not text:
        return None
    key, quantity, exponent, *unit = text.split()
    for part in left:
        word = b"_" + (key_parts.text_of(table, b"+" + part) or part)
        if not key.endswith(word):
            key += word
    return key.decode(), quantity.decode(), int(exponent), b"".join(unit).decode()


def corrected(profile: "Profile", key: str, form: Format, signs: int) -> Format:
    """The format with the sign that the status byte gives, and with the profile's last word."""
    read, correct = form.read, profile.correct
    if signs and form.is_number and (found := row(profile.signs, key)):
        if signs >> int(found[0]) & 1:
            read = negating(read)
    if correct:
        as_sent = read

        def read(body: bytes, start: int, form: Format) -> bytes:
            return correct(key, as_sent(body, start, form).decode()).encode()

    return form if read is form.read else Format(read, *tuple(form)[1:])


def _name(profile: "Profile", header: bytes, vifs: str, meaning: "Meaning") -> str:
    names = profile.names
    if not (names or profile.words or profile.places):
        return meaning.key()
    found = row(names, "%02X%02X" % (header[0], header[1])) or row(names, meaning.key())
    if found:
        meaning.is_current |= "current" in found[1:]
        return found[0]
    found = row(names, meaning.stem) or row(names, vifs)
    name = found[0] if found else meaning.stem
    for standard, true in profile.words:
        name = name.replace(standard, true)
    for kind, number in meaning.places():
        word = _place_word(profile, kind, number)
        if word not in meaning.stem.split("_"):  # a tariff that means "max" is not said twice
            name += "_" + word
    return name


def _place_word(profile: "Profile", kind: str, number: int) -> str:
    for place_kind, first, last, pattern in reversed(profile.places):  # the last row wins
        if place_kind == kind and first <= number <= last:
            return pattern.format(number - first + 1)
    return "%s_%d" % (kind, number)


def _names_in_traits(table: str, key: str, vifs: str, meaning: "Meaning") -> list[str]:
    """What a row about this record can start with. The tests spare a board making a str."""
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
    elif trait in ("unbilled", "by_volume"):  # which are for formats.py
        meaning.traits += (trait,)
    else:
        raise ValueError("unknown trait %s: see docs/profiles.md" % trait)
