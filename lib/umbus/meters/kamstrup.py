"""Profiles of Kamstrup's heat meters."""

from umbus.meters.profile import THERMAL, Profile

# Kamstrup Multical 303, 402, 403, 601, 602, 603 and 803.
MULTICAL = Profile(
    media=THERMAL,
    # E8 and E9 count in steps of 100 °C times the volume's step. A 602 gives them the wrong VIF.
    traits="""
+FF22 flags
+FF07 by_volume
+FF08 by_volume
+EEFF07 by_volume unbilled
+EEFF08 by_volume unbilled
""",
    derived="""
vendor_07 energy_e8 volume_times_flow 2 m³·°C
vendor_08 energy_e9 volume_times_return 2 m³·°C
hca_units_vendor_07 energy_e8 volume_times_flow 2 m³·°C
hca_units_vendor_08 energy_e9 volume_times_return 2 m³·°C
""",
    labels="""
energy Heat energy
energy_tariff_1 Energy tariff 1
energy_tariff_2 Energy tariff 2
energy_tariff_3 Energy tariff 3
energy_subunit_3 Energy (subunit 3)
energy_backward Cooling energy
energy_vendor_02 Cooling energy
energy_e8 Volume times flow temperature E8
energy_e9 Volume times return temperature E9
volume_subunit_1 Volume pulse input A
volume_subunit_2 Volume pulse input B
vendor_22 Info code
+storage_1 at due date
""",
    # The info code. T1 is the flow temperature, T2 the return, and V1 and V2 are flow sensors.
    vendor_bits="""
0 supply_interrupted
1 battery_low
2 external_alarm
3 temperature_t1_too_high
4 temperature_t2_too_high
5 temperature_t1_too_low
6 temperature_t2_too_low
7 temperature_difference_wrong_sign
8 flow_sensor_air
9 reverse_flow
10 flow_sensor_weak_signal
11 flow_too_high
12 leak_input_a1
13 leak_input_b1
14 external_alarm_a
15 external_alarm_b
16 flow_sensor_v1_no_link
17 flow_sensor_v1_pulse_figure
18 leak_input_a2
19 leak_input_b2
20 temperature_t3_too_high
21 temperature_t3_too_low
22 flow_sensor_v2_no_link
23 flow_sensor_v2_pulse_figure
24 flow_sensor_v2_air
25 reverse_flow_v2
26 flow_sensor_v2_weak_signal
27 flow_too_high_v2
28 burst_out
29 burst_in
30 leak_out
31 leak_in
""",
    error_bits="""
0 supply_interrupted
2 temperature_t2_out_of_range
3 temperature_t1_out_of_range
4 flow_sensor_v1_no_link
5 temperature_t3_out_of_range
6 leak_cold_water
7 flow_sensor_v2_pulse_figure
8 leak_heating
9 burst
10 flow_sensor_v2_no_link
11 flow_sensor_v1_pulse_figure
12 flow_sensor_v1_air
13 flow_sensor_v2_air
14 reverse_flow
15 reverse_flow_v2
""",
)

_INFO_CODE = """
0 supply_interrupted
1 reverse_flow
2 temperature_t2_out_of_range
3 temperature_t1_out_of_range
4 flow_sensor_air
5 temperature_difference_wrong_sign
7 battery_low
"""

# Kamstrup Multical 302, whose info code has bits of its own.
MULTICAL_302 = Profile(
    media=THERMAL,
    traits=MULTICAL.traits + "+FF21 flags\n",
    derived=MULTICAL.derived,
    labels=MULTICAL.labels + "vendor_21 Info code\n",
    vendor_bits=_INFO_CODE,
    error_bits=_INFO_CODE,
)
