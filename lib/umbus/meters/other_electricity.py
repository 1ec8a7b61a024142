"""Profiles of further electricity meters. They share a file, as each takes 4 KiB of flash."""

from umbus.meters.profile import ELECTRICITY, Profile, row

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.analysis.meaning import Meaning
    from umbus.meters.profile import Derivation

# Eastron SDM120, SDM220 and SDM630. Only their order tells most records apart.
EASTRON = Profile(
    media=ELECTRICITY,
    # No document at hand gives the order of the others, so they are only numbered.
    labels="""
power Power total
power_2 Power (2)
power_3 Power (3)
power_4 Power (4)
""",
)

# Any other EMH, such as the EIZ. It has the present power in storage 1.
EMH = Profile(
    media=ELECTRICITY,
    traits="""
power_storage_1 current
""",
    labels="""
power_storage_1 Power
""",
)

# EMU Professional, ABB DELTAplus and IME Nemo, which have their reactive values in subunit 2.
EMU = Profile(
    media=ELECTRICITY,
    traits="""
subunit_2 reactive
""",
    labels="""
energy_subunit_2 Reactive energy
power_subunit_2 Reactive power
""",
)

# inepro PRO380. Storage numbers are phases, and the function "minimum" is export.
INEPRO = Profile(
    media=ELECTRICITY,
    traits="""
storage_1 current
storage_2 current
storage_3 current
""",
    # A minimum is no total, so the export gets a record that is one.
    derived="""
energy_min energy_backward energy 0
+storage_1 l1
+storage_2 l2
+storage_3 l3
""",
    labels="""
+storage_1 L1
+storage_2 L2
+storage_3 L3
""",
)

# Janitza UMG 96S, whose subunits are phases or kinds of sum.
JANITZA = Profile(
    media=ELECTRICITY,
    traits="""
energy_subunit_1 reactive
energy_subunit_1_tariff_1 reactive
energy_subunit_1_tariff_2 reactive
energy_subunit_2 apparent
power_subunit_6 reactive
power_subunit_7 apparent
""",
    labels="""
energy_subunit_1 Reactive energy
energy_subunit_2 Apparent energy
power_subunit_5 Power total
power_subunit_6 Reactive power
power_subunit_7 Apparent power
""",
)

# NZR electricity meters and their twin, the EMH DIZ. Storage 2, 4 and 6 are the phases.
NZR = Profile(
    media=ELECTRICITY,
    traits="""
power_storage_1 current
storage_2 current
storage_4 current
storage_6 current
""",
    labels="""
power_storage_1 Power
+storage_2 L1
+storage_4 L2
+storage_6 L3
""",
)

# Saia-Burgess ALD1 and ALE3, and Finder 7E and Eltako DSZ15, which send the same headers.
SAIA = Profile(
    media=ELECTRICITY,
    traits="""
subunit_1 reactive
storage_2 current unbilled
+FF13 unsigned
+FF68 unsigned
""",
    labels="""
energy_storage_2 Partial energy
power_subunit_1 Reactive power
vendor_13 Present tariff code
vendor_68 Transformer ratio
+vendor_00 total
""",
)

# TIP electricity meters.
TIP = Profile(
    media=ELECTRICITY,
    traits="""
subunit_1 reactive
subunit_2 apparent
""",
    labels="""
energy_subunit_1 Reactive energy
energy_subunit_2 Apparent energy
power_subunit_1 Reactive power
power_subunit_2 Apparent power
""",
)

# Schneider Electric iEM3000.
SCHNEIDER = Profile(
    versions=range(0x10, 0x19),  # of the firmware, from 1.0 to 1.8
    media=ELECTRICITY,
    # The third telegram repeats the energies, rounded to reals. They are in kWh, but say Wh.
    traits="""
subunit_1 reactive
subunit_2 apparent
real_energy kilo unbilled
energy_vendor_0d* unbilled
""",
    error_bits="""
6 clock_not_set
""",
    # The power factor is not derived: it goes beyond 1 to tell the quadrant.
    derived="""
vendor_0b frequency frequency 0 Hz
""",
    labels="""
energy Energy imported
energy_subunit_1 Reactive energy imported
energy_vendor_09 Energy exported
energy_vendor_09_subunit_1 Reactive energy exported
power_subunit_1 Reactive power
power_subunit_2 Apparent power
current_vendor_00 Current average
voltage_vendor_04 Voltage average L-N
voltage_vendor_08 Voltage average L-L
date_time_vendor_0c Last reset of the partial counters
vendor_0a Power factor with quadrant
vendor_10 Present tariff
+vendor_05 L1-L2
+vendor_06 L2-L3
+vendor_07 L3-L1
+vendor_0d partial
""",
)

# In an IME meter, a record is FF, a code for the quantity, a standard VIF for the scale, and a
# direction. These rows have the code, the quantity, the first and last VIF of its scale, the
# first one's exponent, and the unit.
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


def _derive_ime(meaning: "Meaning") -> "Derivation | None":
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


IME = Profile(
    media=ELECTRICITY,
    derived=_derive_ime,
    traits="""
tariff_6 unbilled
""",
)
