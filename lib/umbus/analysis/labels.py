"""Makes labels, the names for people, from a record's key, the medium and the profile."""

from umbus.decoding.layout import ITEM
from umbus.meters.profile import match_row, split_key, text_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from umbus.meters.profile import Profile

# docs/profiles.md describes the rows. A key with none is put into words as it is.
_ANY_MEDIUM = b"""
date_time Date and time
date_storage_1 Due date
date_future_storage_1 Next due date
on_time_error Fault time
operating_time_error Fault time
error_flags_error Error flags
fabrication_number Serial number
hca_units Heat cost units
dimensionless Number
custom_rh Humidity
crc Checksum
rf_level Radio level
+max maximum
+min minimum
+error during error
"""
_ELECTRICITY = b"""
+forward imported
+backward exported
+vendor_01 L1
+vendor_02 L2
+vendor_03 L3
+vendor_81 L1
+vendor_82 L2
+vendor_83 L3
"""
_HEAT = b"""
energy_forward Heat energy
energy_backward Cooling energy
"""
_COOLING = b"""
energy Cooling energy
"""

_NO_WORD = b"-"
_TOTALS = (b"energy", b"reactive_energy", b"apparent_energy", b"volume", b"mass", b"hca_units")
_IN_CAPITALS = (b"cop", b"hca", b"co2", b"voc")


def label_sections(
    medium: str, profile: "Profile | None", keys: "Sequence[bytes]", starts: bytes
) -> tuple[bytes, bytes]:
    """Returns the two sections of a layout that hold labels. `keys` have no numbers yet.

    The first lists each field's label. The second lists key and label in turns, for the numbered
    duplicates that the profile labels, such as `power_2`. A read-out may number any field.
    """
    labeller, texts, numbered = _Labeller(medium, profile), bytearray(), []
    for index in range(len(keys)):
        derived = starts.rfind(starts[index : index + 1])
        text = labeller.in_words(keys[derived])
        texts.extend(ITEM + (text if derived == index else text + b" (raw)"))
    for key in set(keys):
        numbered += labeller.numbered(key)
    return bytes(texts)[1:], ITEM.join(numbered)


class _Labeller:
    """Puts keys into words for one kind of telegram."""

    def __init__(self, medium: str, profile: "Profile | None") -> None:
        # Beside a profile's pair of energies, the plain one is the heat on any medium.
        tables = (
            [_COOLING] if medium.startswith("cooling") and not (profile and profile.pairs) else []
        )
        if profile:
            if medium == "heat_cooling" and profile.combined_labels:
                tables.append(profile.combined_labels.encode())
            tables.append(profile.labels.encode())
        if medium == "electricity":
            tables.append(_ELECTRICITY)
        elif medium.startswith("heat_"):
            tables.append(_HEAT)
        self._table = b"".join(tables + [_ANY_MEDIUM])
        self._part_rows = self._rows_about(b"+")

    def numbered(self, key: bytes) -> list[bytes]:
        """Returns key and label in turns, for each row that labels this key with a number."""
        found, table, start, at = [], self._table, b"\n%s_" % key, 0
        while at := table.find(start, at) + 1:
            name, _, text = table[at : table.find(b"\n", at)].partition(b" ")
            if text and name[len(key) + 1 :].isdigit():
                found += [name, text]
        return found

    def in_words(self, key: bytes) -> bytes:
        parts = split_key(key)
        text, left = match_row(self._rows_about(parts[0]), parts)
        text = text or _name_in_words(parts[0])
        for part in left:
            word = self._word_in_table(part) or _part_in_words(part, parts[0])
            # A tariff that means "maximum" is not said twice.
            if word != _NO_WORD and not (word == b"maximum" and word in text):
                text = b"%s %s" % (text, word)
        return text

    def _rows_about(self, name: bytes) -> bytes:
        """Returns the part of the table with the rows that start so. A board searches slowly."""
        table, wanted = self._table, b"\n" + name
        first = table.find(wanted)
        return table[first : table.find(b"\n", table.rfind(wanted) + 1) + 1] if first >= 0 else b""

    def _word_in_table(self, part: bytes) -> bytes | None:
        word = text_of(self._part_rows, b"+" + part)
        if word is None and part.startswith(b"storage_") and part[8:].isdigit():
            if series := text_of(self._part_rows, b"+storage"):
                first, last, pattern = series.split(None, 2)
                if int(first) <= int(part[8:]) <= int(last):
                    return pattern.replace(b"{}", b"%d" % (int(part[8:]) - int(first) + 1))
        return word


def _name_in_words(name: bytes) -> bytes:
    if name == b"vendor" or name.startswith(b"vendor_"):
        return b"Manufacturer's value" + name[6:].replace(b"_", b" ").upper()
    if name.startswith(b"vif_"):
        return b"Unknown code " + name[4:].replace(b"_", b" ").upper()
    text = name.replace(b"_", b" ").replace(b" due date", b" at due date")
    if text.startswith(b"date time"):
        text = b"date and" + text[4:]
    capitals = 3 if text[:3] in _IN_CAPITALS and text[3:4] in b" " else 1
    return text[:capitals].upper() + text[capitals:]


def _part_in_words(part: bytes, name: bytes) -> bytes:
    if part == b"storage_1" and name in _TOTALS:
        return b"at due date"
    if part.startswith(b"vendor"):
        return b"(manufacturer's code%s)" % part[6:].replace(b"_", b" ").upper()
    if part[:1] == b"l" and part[1:2].isdigit():
        return part.upper().replace(b"_", b"-")
    words = part.replace(b"_", b" ")
    return (
        b"(%s)" % words if part.startswith(b"storage_") or part.startswith(b"subunit_") else words
    )
