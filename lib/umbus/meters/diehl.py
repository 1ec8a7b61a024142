"""Diehl Sharky 774 and 775."""

from umbus.meters.profile import THERMAL, Profile

PROFILE = Profile(
    media=THERMAL,
    # VIFE 18 marks the hours in error, where the standard has it mark a bad value.
    names="""
+A618 fault_time
""",
    traits="""
+A618 valid
""",
    combined_labels="""
energy Heat energy
energy_tariff_1 Cooling energy
volume_tariff_2 Cooling volume
""",
)
