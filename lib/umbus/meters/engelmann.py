"""Engelmann SensoStar."""

from umbus.meters.profile import THERMAL, Profile

PROFILE = Profile(
    media=THERMAL,
    combined_labels="""
energy Heat energy
energy_tariff_1 Cooling energy
energy_tariff_2 Energy tariff 2
energy_tariff_3 Energy tariff 3
""",
    # How many storage numbers make a month differs from model to model.
    labels="""
+storage_1 at due date
+storage 1 32 monthly value (storage {})
""",
    error_bits="""
0 temperature_sensor_1_open
1 temperature_sensor_1_short
2 temperature_sensor_2_open
3 temperature_sensor_2_short
4 flow_measurement_error
5 electronics_error
6 reset
7 battery_low
""",
)
