"""Diehl Sharky 774 and 775, which is also sold as Elster F96 Plus."""

from umbus.meters.profile import THERMAL, Profile

PROFILE = Profile(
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
