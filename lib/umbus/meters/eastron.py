"""Eastron SDM120, SDM220 and SDM630. Only their order tells most records apart."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    media=ELECTRICITY,
    # No document at hand gives the order of the others, so they are only numbered.
    labels="""
power Power total
power_2 Power (2)
power_3 Power (3)
power_4 Power (4)
""",
)
