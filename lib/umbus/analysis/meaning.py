"""Says what a record's header means: its DIF and DIFEs, and its VIF and VIFEs by vif_tables.py."""

from umbus.decoding import structure, values

_AFTER_FC = 0x80  # added to an unknown VIFE's number, to tell the two tables apart
_CODE = 0x7F
_FB_TABLE_FOLLOWS = 0xFB
_FD_TABLE_FOLLOWS = 0xFD
_FC_TABLE_FOLLOWS = 0xFC
_NON_METRIC = 0x3D

# The rows that have been looked up, each as a line "TABLE:CODE ROW". With them here, a board can
# unload the tables before it loads the code that applies a profile.
_rows_met = bytearray(b"\n")

# By the DIF's function field: its name, and its word in a key.
_FUNCTIONS = (("instantaneous", ""), ("maximum", "_max"), ("minimum", "_min"), ("error", "_error"))

# A unit in the tables: the unit of the output, with the factor and the exponent that lead to it.
_CONVERSIONS = {
    "min": ("s", 60, 0),
    "h": ("s", 3600, 0),
    "d": ("s", 86400, 0),
    "m³/min": ("m³/h", 60, 0),
    "m³/s": ("m³/h", 3600, 0),
    "gal/min": ("gal/h", 60, 0),
    "1/4096": ("", 244140625, -12),
}

# What VIFE 3D makes of a unit, and adds to its exponent: it swaps Wh and litres, not kWh and m³.
_NON_METRIC_UNITS = {
    "kWh": ("kBTU", 3),
    "m³": ("gal", 3),
    "m³/h": ("gal/h", 3),
    "W": ("mBTU/s", 0),
    "°C": ("°F", 0),
    "K": ("°F", 0),
}

# The effects of a VIFE that put another quantity in the place of the VIF's, and the kind of each.
_REPLACEMENTS = {"date": "time", "count": "unsigned", "duration": "unsigned", "bytes": "raw"}


def look_up(table: str, code: int) -> tuple[str, str, str, int]:
    """Returns a code's name, kind or effect, unit and exponent. All are empty if it is reserved."""
    start = b"\n%s:%02X " % (table.encode(), code)
    if start not in _rows_met:
        from umbus.analysis.vif_tables import find_row

        _rows_met.extend(start[1:] + find_row(table, code) + b"\n")
    at = _rows_met.find(start) + len(start)
    row = bytes(_rows_met[at : _rows_met.find(b"\n", at)])
    if not row:
        return "", "", "", 0
    first, _, name, kind, unit, exponent = row.split(b",")
    step = code - int(first, 16)
    if b" " in unit:
        unit, step = unit.split()[step], 0
    return name.decode(), kind.decode(), unit.decode(), int(exponent or 0) + step


class Meaning:
    """What a record measures, by the standard. Its value is data * factor * 10^exponent.

    `stem` is its key without subunit, tariff and storage. With an `error` it can have no value.
    It `holds_errors` if any value but 0 tells of a fault. A profile may amend all of it.
    """

    factor: int
    exponent: int
    error: str | None = None
    traits: tuple[str, ...] = ()  # those of a profile that fields.py acts on

    def __init__(
        self, header: bytes, text_first: bool, msb_first: bool, medium: str | None
    ) -> None:
        """Interprets a record's `header`, which runs from the DIF up to the data."""
        vif_at = structure.skip_chain(header, 0)
        self._read_place(header[:vif_at])
        self.function, function_word = _FUNCTIONS[header[0] >> 4 & 3]
        self.coding = structure.coding(header)

        vifs, text, _ = structure.read_vifs(header, vif_at, text_first)
        vifes_at = self._read_vif(vifs, medium)
        if self.quantity == "custom":
            self._name_after(values.text(values.reverse(text) if msb_first else text))
        self.stem += function_word
        self._read_vifes(vifs[vifes_at:])
        if self.coding == "text" and (self.exponent or self.factor > 1):
            self.unit = ""  # text cannot be scaled to it
        self.is_current = not self.storage
        self.holds_errors = self.quantity == "error_flags"

    def places(self) -> list[tuple[str, int]]:
        """Returns those of subunit, tariff and storage that are not 0, in the order of a key."""
        places = (("subunit", self.subunit), ("tariff", self.tariff), ("storage", self.storage))
        return [place for place in places if place[1]]

    def key(self) -> str:
        """Returns the key that the standard gives the record."""
        key = self.stem
        for place in self.places():
            key += "_%s_%d" % place
        return key

    def _read_place(self, difs: bytes) -> None:
        self.storage, self.tariff, self.subunit = difs[0] >> 6 & 1, 0, 0
        for index in range(len(difs) - 1):
            dife = difs[index + 1]
            self.storage |= (dife & 0x0F) << (4 * index + 1)
            self.tariff |= (dife >> 4 & 3) << (2 * index)
            self.subunit |= (dife >> 6 & 1) << index

    def _read_vif(self, vifs: bytes, medium: str | None) -> int:
        """Returns where the VIFEs begin."""
        table, at = _table_of(vifs, medium)
        code = vifs[at] & _CODE
        name, kind, unit, exponent = look_up(table, code)
        self.quantity = name
        self._measure(kind, unit, exponent)
        self.stem = name or self._unknown("vif_%s%02x" % (vifs[:at].hex(), code))
        return at + 1

    def _name_after(self, unit: str) -> None:
        self.unit = unit
        # One letter is too little to fold: a meter sends both "C" and "c".
        self.stem = _slug("custom " + (unit if len(unit) > 1 else unit.encode().hex()))

    def _read_vifes(self, vifes: bytes) -> None:
        is_vendors, after_fc = self.quantity == "vendor", False
        for at, vife in enumerate(vifes):
            if is_vendors:  # the rest only tells the vendor's records apart
                self.stem += "_" + vifes[at:].hex()
                return
            if vife == _FC_TABLE_FOLLOWS and not after_fc:
                after_fc = True
            else:
                is_vendors = self._apply(vife & _CODE, after_fc) == "vendor"
                after_fc = False

    def _apply(self, code: int, after_fc: bool) -> str:
        """Gives one VIFE its effect, and returns its word."""
        word, effect, unit, exponent = look_up("VIFE after FC" if after_fc else "VIFE", code)
        self.exponent += exponent  # which is all that the effect "scale" does
        if effect == "key":  # tells records of one quantity apart
            self.stem += "_" + word
        elif effect == "quantity":  # makes it a rate, a limit or the like
            self.stem += "_" + word
            self.quantity += "_" + word
            self.unit += unit
        elif effect in _REPLACEMENTS:
            self.stem += "_%s_%s" % (word, effect)
            self.quantity = effect
            self._measure(_REPLACEMENTS[effect], unit, exponent)
        elif effect in ("unsigned", "bits"):
            self.kind = effect
        elif effect == "error":
            self.error = "meter reports %02X %s" % (code, word)
        elif code == _NON_METRIC and not after_fc and self.unit in _NON_METRIC_UNITS:
            self.unit, exponent = _NON_METRIC_UNITS[self.unit]
            self.exponent += exponent
        elif not effect:
            self.stem += "_" + self._unknown("vife_%02x" % (code + _AFTER_FC * after_fc))
        return word

    def _measure(self, kind: str, unit: str, exponent: int) -> None:
        self.unit, self.factor, shift = _CONVERSIONS.get(unit) or (unit, 1, 0)
        self.kind, self.exponent = kind, exponent + shift

    def _unknown(self, name: str) -> str:
        self.quantity, self.unit, self.error = "unknown", "", "unknown " + name
        return name


def _table_of(vifs: bytes, medium: str | None) -> tuple[str, int]:
    """Returns the table that the first bytes choose, and the offset of the code in that table."""
    if vifs[0] == _FB_TABLE_FOLLOWS:
        differs = medium == "electricity" and look_up("FB, electricity", vifs[1] & _CODE)[0]
        return "FB, electricity" if differs else "FB", 1
    if vifs[0] == _FD_TABLE_FOLLOWS:
        return ("FD FD", 2) if vifs[1] == _FD_TABLE_FOLLOWS else ("FD", 1)
    return "primary", 0


def _slug(text: str) -> str:
    """Returns text as a part of a key, with only its ASCII letters and digits."""
    key = ""
    for letter in text.replace("³", "3"):
        key += letter if letter <= "z" and (letter.isalpha() or letter.isdigit()) else " "
    return "_".join(key.lower().split())
