"""Janitza UMG 96S, whose subunits are phases or kinds of sum."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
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
