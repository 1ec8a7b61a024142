"""EMU Professional, ABB DELTAplus and IME Nemo, which have their reactive values in subunit 2."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    media=ELECTRICITY,
    traits="""
subunit_2 reactive
""",
    labels="""
energy_subunit_2 Reactive energy
power_subunit_2 Reactive power
""",
)
