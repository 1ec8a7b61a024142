"""Zenner zelsius C5."""

from umbus.meters.profile import THERMAL, Profile

PROFILE = Profile(
    media=THERMAL + ("water",),
    labels="""
energy_tariff_1 Cooling energy
date_storage_8 Due date
+storage_1 (storage 1)
+storage_8 at due date
+storage 32 45 previous month {}
""",
    combined_labels="""
energy Heat energy
""",
    error_codes="""
2000 verification_expired
1000 battery_expired
800 radio_error
100 hardware_error_3
50 overload
40 air_in_the_sensor
30 reverse_flow
20 flow_sensor_dry
10 flow_measurement_error
9 hardware_error_2
8 hardware_error_1
7 battery_low
6 flow_temperature_sensor_open
5 flow_temperature_sensor_short
4 return_temperature_sensor_open
3 return_temperature_sensor_short
2 temperature_above_range
1 temperature_below_range
""",
)
