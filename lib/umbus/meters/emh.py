"""Any other EMH, such as the EIZ. It has the present power in storage 1."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    media=ELECTRICITY,
    traits="""
power_storage_1 current
""",
    labels="""
power_storage_1 Power
""",
)
