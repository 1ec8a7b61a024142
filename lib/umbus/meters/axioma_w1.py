"""Axioma Qalcosonic W1 water meter. Its battery's life is in percent, though its VIF says days."""

from umbus.meters.profile import Profile

PROFILE = Profile(
    media=("water", "warm_water"),
    traits="""
battery_left percent
""",
)
