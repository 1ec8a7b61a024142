"""Itron Cyble, the module on water and gas meters."""

from umbus.meters.profile import Profile

PROFILE = Profile(
    media=("water", "warm_water", "hot_water", "cold_water", "gas"),
    labels="""
volume_vendor Backflow volume
custom_bat_time Battery life left
custom_cust_id Customer number
""",
)
