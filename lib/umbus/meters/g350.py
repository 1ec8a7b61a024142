"""Landis+Gyr G350 gas meter. It has its only volume in storage 1, with a time stamp."""

from umbus.meters.profile import Profile

PROFILE = Profile(
    media=("gas",),
    traits="""
volume_storage_1 current
volume_uncorrected_storage_1 current
date_time_storage_1 current
""",
    labels="""
date_time_storage_1 Time of the reading
+storage_1 -
""",
)
