"""inepro PRO380. Storage numbers are phases, and the function "minimum" is export."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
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
