"""TIP electricity meters."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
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
