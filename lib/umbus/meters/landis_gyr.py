"""Profiles of Landis+Gyr's heat and gas meters."""

from umbus.meters.profile import THERMAL, Profile

# Landis+Gyr UH50 with the M-Bus module of generation 4, and generation 2, which that imitates.
UH50 = Profile(
    versions=(2, 4),
    media=THERMAL,
    names="""
on_time_error fault_time
operating_time flow_time
averaging_time_tariff_1 max_averaging_time
date_storage_1 yearly_set_day current
date_time_storage_1 yearly_set_day current
date_time_storage_511 monthly_set_day current
""",
    words=(("last_end_date", "time"),),
    places=(
        ("subunit", 1, 2, "pulse_input_{}"),
        ("tariff", 1, 1, "max"),
        ("tariff", 2, 4, "tariff_{}"),
        ("storage", 1, 1, "previous_year"),
        ("storage", 2, 61, "previous_month_{}"),
    ),
    traits="""
yearly_set_day yearly
monthly_set_day monthly
""",
    signs="""
power 5
volume_flow 6
temperature_difference 7
""",
    status_bits="""
5 negative_power state
6 negative_flow state
7 negative_temperature_difference state
""",
    # Bit 11 is no fault, because meter firmware 5.15 always sets it.
    error_bits="""
0 flow_measurement_error
1 flow_temperature_sensor_open
2 return_temperature_sensor_open
3 temperature_electronics_error
4 battery_empty
5 flow_temperature_sensor_short
6 return_temperature_sensor_short
7 memory_error
8 sensor_error_over_8_hours
9 electronics_error
10 soiling_warning
11 memory_error_corrected state
""",
    block_bits="""
0 soiling_warning
""",
    read_block="uh50",
)

# Landis+Gyr T230 and T330, and Siemens 2WR5: the UH50's places, under the standard's keys.
T230 = Profile(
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

# Landis+Gyr G350 gas meter. It has its only volume in storage 1, with a time stamp.
G350 = Profile(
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
