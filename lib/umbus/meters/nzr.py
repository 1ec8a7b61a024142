"""NZR electricity meters, whose storage numbers 2, 4 and 6 are the phases."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    media=ELECTRICITY,
    traits="""
storage_2 current
storage_4 current
storage_6 current
""",
    labels="""
+storage_2 L1
+storage_4 L2
+storage_6 L3
""",
)
