"""EMU Professional."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    media=ELECTRICITY,
    reactive=(2,),
    labels="""
energy_subunit_2 Reactive energy
power_subunit_2 Reactive power
""",
)
