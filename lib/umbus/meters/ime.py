"""IME. A record is FF, a code for the quantity, a standard VIF for the scale, and a direction."""

from umbus.meters.profile import ELECTRICITY, Profile, row

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.analysis.meaning import Meaning
    from umbus.meters.profile import Derivation

# The code, the quantity, the first and last VIF of its scale, the first's exponent, and the unit.
_QUANTITIES = """
80 energy 00 07 -6 kWh
81 reactive_energy 00 07 -6 kvarh
84 power 28 2f -3 W
85 reactive_power 28 2f -3 var
86 apparent_power 28 2f -3 VA
87 voltage 40 4f -9 V
88 voltage 40 4f -9 V
89 current 50 5f -12 A
8a frequency 40 4f -9 Hz
8b power_factor 28 2f -3
"""
_BETWEEN_PHASES = "88"
# A direction's VIFE or a tariff, its word in the key, and the word for a voltage between phases.
_WORDS = """
3b _forward
3c _backward
6 _partial
8 _l1 _l1_l2
9 _l2 _l2_l3
10 _l3 _l3_l1
"""
_WHOLE_METER = (0, 5, 7)  # tariffs


def _derive(meaning: "Meaning") -> "Derivation | None":
    name, _, codes = meaning.stem.partition("_")
    code, scale, direction = codes[:2], codes[2:4], codes[4:]
    found = row(_QUANTITIES, code)
    if name != "vendor" or not found or not scale or direction not in ("", "3b", "3c"):
        return None
    quantity, first, last, exponent, *unit = found
    step = (int(scale, 16) & 0x7F) - int(first, 16)
    if not 0 <= step <= int(last, 16) - int(first, 16):
        return None
    key = quantity + ("".join(row(_WORDS, direction)) if direction else "")
    for place, number in meaning.places():
        words = row(_WORDS, str(number)) if place == "tariff" else []
        if words:
            key += words[-1 if code == _BETWEEN_PHASES else 0]
        elif place != "tariff" or number not in _WHOLE_METER:
            key += "_%s_%d" % (place, number)
    return key, quantity, int(exponent) + step, "".join(unit)


PROFILE = Profile(
    media=ELECTRICITY,
    derived=_derive,
    traits="""
tariff_6 unbilled
""",
)
