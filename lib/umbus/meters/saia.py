"""Saia-Burgess ALD1 and ALE3, and Finder 7E and Eltako DSZ15, which send the same headers."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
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
