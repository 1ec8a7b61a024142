"""Landis+Gyr T230 and T330, and Siemens 2WR5: the UH50's places, under the standard's keys."""

from umbus.meters.profile import THERMAL, Profile

PROFILE = Profile(
    media=THERMAL,
    traits="""
date_storage_1 yearly current
date_time_storage_510 yearly current
date_time_storage_511 monthly current
""",
    labels="""
operating_time Flow time
averaging_time_tariff_1 Averaging time of the maxima
date_storage_1 Yearly set day
date_time_storage_510 Yearly set day
date_time_storage_511 Monthly set day
+tariff_1 maximum
+tariff_2 tariff 1
+tariff_3 tariff 2
+tariff_4 tariff 3
+last_end_date time
+storage_1 previous year
+storage 2 61 previous month {}
""",
)
