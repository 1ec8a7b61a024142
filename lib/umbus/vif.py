"""What a record's VIF and VIFEs say about its value."""

from umbus import codes
from umbus.runtime import const

_EXTENDED = const(0x80)
_PLAIN_TEXT = const(0x7C)
_MANUFACTURER = const(0x7F)
_NON_METRIC = const(0x3D)
_VIFE_LIST_FOLLOWS = const(0x7C)

_TIME_UNITS = ("s", "s*60", "s*3600", "s*86400", "month", "year")
# The VIFE swaps Wh and litres, which are a thousandth of our units.
_NON_METRIC_UNITS = {
    "kWh": ("kBTU", 3),
    "m³": ("gal", 3),
    "m³/h": ("gal/h", 3),
    "W": ("mBTU/s", 0),
    "°C": ("°F", 0),
    "K": ("°F", 0),
}
_REPLACEMENTS = {":T": "date", ":C": "count", "T:C": "duration", ":R": "bytes"}


class Meaning:
    """A quantity with its unit and scale: the value is the data * factor * 10^exponent.

    The record's key starts with `name` and goes on with `qualifiers`. `type` is a letter of
    codes.py, or B for signed, or M for signed with no invalid marker.
    """

    error: str | None = None
    qualifiers = ""

    def __init__(self, chain: bytes, text: str, electricity: bool) -> None:
        """`chain` is the VIF with its VIFEs, and `text` the unit if that is plain text."""
        table, position = codes.PRIMARY, 0
        if chain[:2] == b"\xfd\xfd":
            table, position = codes.AFTER_FD_FD, 2
        elif chain[0] in (0xFB, 0xFD):
            table, position = codes.AFTER_FB if chain[0] == 0xFB else codes.AFTER_FD, 1
        code = chain[position] & 0x7F
        if electricity and chain[0] == 0xFB and code == 0x23:
            code = 0xA3
        name, unit, exponent = codes.look_up(table, code)
        self.name = self.quantity = name
        self._measure_in(unit, exponent)
        if not position and code == _MANUFACTURER:
            self.name = self.quantity = "vendor"
            self.type = "M"
            position = -1  # the VIF is read again, as the VIFE of the same number
        elif not position and code == _PLAIN_TEXT:
            self.quantity, self.unit = "custom", text
            self.name = "custom_" + (_slug(text) if len(text) > 1 else text.encode().hex())
        elif not name:
            self.name = "vif_" + (chain[:position] + bytes((code,))).hex()
            self._give_up("reserved VIF")
        self._apply_chain(chain[position + 1 :])

    def _measure_in(self, column: str, exponent: int) -> None:
        unit, _, data_type = column.partition(":")
        if unit == "T":
            unit, exponent = _TIME_UNITS[exponent], 0
        self.unit, _, factor = unit.partition("*")
        self.factor, self.exponent, self.type = int(factor or 1), exponent, data_type or "B"

    def _give_up(self, reason: str) -> None:
        self.quantity, self.unit, self.error = "unknown", "", reason

    def _apply_chain(self, vifes: bytes) -> None:
        page = 0
        for position, vife in enumerate(vifes):
            code = vife & 0x7F | page
            page = 0
            if code == _MANUFACTURER:
                tail = vifes[position + 1 :].hex()
                self.qualifiers += ("" if self.type == "M" else "_vendor") + (tail and "_" + tail)
                break
            if vife == _VIFE_LIST_FOLLOWS | _EXTENDED and code == _VIFE_LIST_FOLLOWS:
                page = 0x80
            elif code == _NON_METRIC and self.unit in _NON_METRIC_UNITS:
                self.unit, shift = _NON_METRIC_UNITS[self.unit]
                self.exponent += shift
            else:
                self._apply(code)

    def _apply(self, code: int) -> None:
        name, effect, exponent = codes.look_up(codes.VIFES, code)
        if effect == "!":
            self.error = "the meter reports: " + name
            return
        self.exponent += exponent
        if effect[:1] == "^":
            self.type = effect[2:] or self.type
            return
        if not name:
            name = "vife_%02x" % code
            self._give_up("unknown VIFE")
        elif effect in _REPLACEMENTS:
            self.quantity = _REPLACEMENTS[effect]
            name += "_" + self.quantity
            self._measure_in(effect, exponent)
        elif effect:
            if effect in "/·":
                effect, name = effect + name, ("per_" if effect == "/" else "times_") + _slug(name)
            if effect != "=":
                self.unit = (self.unit or "1") + effect
            self.quantity += "_" + name
        self.qualifiers += "_" + name


def _slug(text: str) -> str:
    """Text as part of a key. Only ASCII is folded, since MicroPython knows no other case."""
    text = "".join(c.lower() if c < "{" else " " for c in text.replace("³", "3"))
    return "_".join("".join(c if c.isalpha() or c.isdigit() else " " for c in text).split())
