"""Profiles of further heat, water and gas meters. They share a file to save a board's flash."""

from umbus.meters.profile import THERMAL, Profile

# Diehl Sharky 774 and 775, which is also sold as Elster F96 Plus.
DIEHL = Profile(
    media=THERMAL,
    # VIFE 18 marks the hours in error, where the standard has it mark a bad value.
    names="""
+A618 fault_time
""",
    traits="""
+A618 valid
""",
    combined_labels="""
energy Heat energy
energy_tariff_1 Cooling energy
volume_tariff_2 Cooling volume
""",
    # The display's C-1, E-8, E-4, E-1, E-7, E-9, E-3, E-6 and a leak. Only the gravest is sent.
    status_codes="""
08 memory_error
04 supply_interrupted
28 flow_sensor_error
50 temperature_sensor_error
70 flow_sensor_air
84 battery_low
B0 temperature_sensors_swapped
D0 reverse_flow
F0 leak
""",
)

# Engelmann SensoStar.
ENGELMANN = Profile(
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

# Itron Cyble, the module on water and gas meters.
ITRON = Profile(
    media=("water", "warm_water", "hot_water", "cold_water", "gas"),
    labels="""
volume_vendor Backflow volume
custom_bat_time Battery life left
custom_cust_id Customer number
""",
)

# PLO heat and cooling meter.
PLO = Profile(
    versions=range(0x10),  # documented: 2
    media=THERMAL,
    labels="""
energy Heat energy
""",
    names="""
on_time_error fault_time
""",
    pairs=(
        (range(0x00, 0x10), "cooling_energy", "energy"),
        (range(0x10, 0x18), "volume", "reverse_volume"),
    ),
    signs="""
power 5
volume_flow 6
temperature_difference 7
""",
    status_bits="""
5 negative_heat state
6 negative_flow state
7 negative_temperature_difference state
""",
    block_bits="""
0 circuit_board_error
1 flow_temperature_sensor_error
2 return_temperature_sensor_error
3 flow_sensor_error
4 remote_head_link_error
5 transducer_alarm
6 seal_set state
7 left_factory state
""",
)

# ZPM heat and cooling meter.
ZPM = Profile(
    versions=range(0x10),  # documented: 1 and 2
    media=THERMAL,
    labels="""
energy Heat energy
""",
    pairs=((range(0x00, 0x10), "cooling_energy", "energy"),),
    block_bits="""
2 low_voltage
4 flow_temperature_sensor_error
5 return_temperature_sensor_error
7 empty_pipe
""",
)

# Zenner heat meter, up to software version 6. Its storage numbers mostly are not history.
ZENNER = Profile(
    versions=range(0x70),  # the version in the high nibble, the revision in the low one
    media=("heat_return", "heat_flow"),
    names="""
identification customer_number
error_flags error_number
digital_input input_status
energy_storage_1 cooling_energy current
volume_storage_1 extra_volume_1 current
volume_storage_2 extra_volume_2 current
date_storage_8 due_date
energy_storage_8 energy_due_date
volume_storage_8 volume_due_date
energy_storage_9 cooling_energy_due_date
volume_storage_9 extra_volume_1_due_date
volume_storage_10 extra_volume_2_due_date
power_storage_1 power_peak_1
power_storage_2 power_peak_2
power_max_storage_2 power_peak_3
date_time_storage_1 power_peak_1_time
date_time_storage_2 power_peak_2_time
date_time_max_storage_2 power_peak_3_time
date_storage_16 battery_end_date current
date_storage_17 calibration_end_date current
operating_time_storage_24 fault_time current
date_time_storage_24 error_date_time current
""",
    # The document does not explain the number.
    error_bits="""
error_number error_number
""",
)

# Zenner zelsius C5.
ZENNER_C5 = Profile(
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
