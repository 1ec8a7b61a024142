"""Profiles of Danfoss's heat meter, and of Axioma's meters, which are built like it."""

from umbus.meters.profile import THERMAL, Profile

# Any heating that stands idle has the two states.
_ERROR_BITS = """
2 hardware_error_02
3 hardware_error_03
4 battery_end_of_life
5 hardware_error_05
10 flow_sensor_empty
11 reverse_flow
12 flow_below_minimum state
16 flow_temperature_sensor_error
17 flow_temperature_sensor_open
18 flow_temperature_below_0
19 flow_temperature_above_180
20 return_temperature_sensor_error
21 return_temperature_sensor_open
22 return_temperature_below_0
23 return_temperature_above_180
24 hardware_error_30
26 temperature_difference_below_3 state
27 temperature_difference_above_150
28 flow_above_maximum
29 hardware_error_35
31 hardware_error_37
"""

# Danfoss SonoMeter 40.
SONOMETER_40 = Profile(
    versions=(0x0B,),
    media=THERMAL,
    names="""
energy_forward heat_energy
energy_backward cooling_energy
0401 energy_high_resolution
0410 volume_high_resolution
on_time battery_time
operating_time error_free_time
date_time_error error_start
error_flags_error error_flags
date_future_storage_1 yearly_set_day current
date_future_storage_16 monthly_set_day current
parameter_set meter_type
volume_per_input_0 pulse_value_input_1
volume_per_input_1 pulse_value_input_2
volume_per_output_0 pulse_value_output_1
volume_per_output_1 pulse_value_output_2
vendor crc
vendor_01 energy_test_pulse_value
vendor_02 volume_test_pulse_value
vendor_03 test_mode
vendor_04 device_mode
vendor_09 device_configuration
""",
    words=(("last_end_date", "time"), ("_first_duration", "_limit_duration")),
    places=(
        ("subunit", 1, 2, "pulse_input_{}"),
        ("storage", 1, 1, "year_log"),
        ("storage", 16, 16, "day_or_month_log"),  # the two loggers send the same bytes
        ("storage", 109, 109, "hour_log"),
    ),
    vifes={0x6D: 0x6F},  # the time of a minimum or maximum, where the standard has "overflow"
    error_bits=_ERROR_BITS,
    # The CRC cannot be checked, since its start value is not published.
    traits="""
yearly_set_day yearly
monthly_set_day monthly
crc unsigned
test_mode unsigned
device_mode unsigned
device_configuration unsigned
""",
)

# Axioma Qalcosonic heat meters and their Apator twin, which are built like the SonoMeter 40.
AXIOMA_HEAT = Profile(
    media=THERMAL,
    vifes={0x6D: 0x6F},  # the time of a minimum or maximum, where the standard has "overflow"
    traits="""
date_future_storage_1 yearly current
date_future_storage_16 monthly current
+7F unsigned
""",
    labels="""
energy_forward Heat energy
energy_backward Cooling energy
date_time_error Start of the error
date_future_storage_1 Yearly set day
date_future_storage_16 Monthly set day
vendor Checksum
+last_end_date time
+storage_16 at month end
""",
    error_bits=_ERROR_BITS,
)

# Axioma Qalcosonic W1 water meter. Its battery's life is in percent, though its VIF says days.
AXIOMA_W1 = Profile(
    media=("water", "warm_water"),
    traits="""
battery_left percent
""",
)
