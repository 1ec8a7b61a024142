"""NZR electricity meters and their twin, the EMH DIZ. Storage 2, 4 and 6 are the phases."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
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
