"""Names for people, made from a record's key, the medium and the profile. No reading needs them."""

from umbus import key_parts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.layout import Layout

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


class Labeller:
    """Gives the labels of one layout's fields."""

    def __init__(self, layout: "Layout") -> None:
        self._layout = layout
        self._words: dict[bytes, bytes | None] = {}  # by part, as the same few recur
        self._stretches: dict[bytes, bytes] = {}
        _, _, medium, profile, _ = layout.kind
        medium = medium or ""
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

    def label(self, index: int, key: bytes) -> str:
        """`key` is the field's in the read-out, where a duplicate has a number."""
        starts, natural_keys = self._layout.starts, self._layout.natural_keys
        natural = natural_keys[index]
        number = key[len(natural) + 1 :] if key != natural and key.startswith(natural) else b""
        if number and (text := key_parts.text_of(self._table, key)):
            return text.decode()
        derived = starts.rfind(starts[index : index + 1])
        if derived == index:
            text = self._in_words(natural)
        else:
            text = self._in_words(natural_keys[derived]) + b" (raw)"
        return (b"%s (%s)" % (text, number) if number else text).decode()

    def _in_words(self, key: bytes) -> bytes:
        parts = key_parts.split(key)
        text, left = key_parts.match(self._rows_about(parts[0]), parts)
        text = text or _name_in_words(parts[0])
        for part in left:
            if part not in self._words:
                self._words[part] = self._word_in_table(part)
            word = self._words[part] or _part_in_words(part, parts[0])
            # A tariff that means "maximum" is not said twice.
            if word != _NO_WORD and not (word == b"maximum" and word in text):
                text = b"%s %s" % (text, word)
        return text

    def _rows_about(self, name: bytes) -> bytes:
        """The stretch of the table that has the rows which start so. A board searches slowly."""
        if name not in self._stretches:
            table, wanted = self._table, b"\n" + name
            first, rows = table.find(wanted), b""
            if first >= 0:
                rows = table[first : table.find(b"\n", table.rfind(wanted) + 1) + 1]
            self._stretches[name] = rows
        return self._stretches[name]

    def _word_in_table(self, part: bytes) -> bytes | None:
        word = key_parts.text_of(self._rows_about(b"+"), b"+" + part)
        if word is None and part.startswith(b"storage_") and part[8:].isdigit():
            if series := key_parts.text_of(self._rows_about(b"+"), b"+storage"):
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
