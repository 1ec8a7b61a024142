"""Profiles of Carlo Gavazzi's electricity meters."""

from umbus.meters.profile import ELECTRICITY, Profile

# Carlo Gavazzi EM24, which is also sold with Kamstrup's code.
EM24 = Profile(
    media=ELECTRICITY,
    error_bits="""
0 voltage_l1_overflow
1 voltage_l2_overflow
2 voltage_l3_overflow
3 current_l1_overflow
4 current_l2_overflow
5 current_l3_overflow
6 frequency_error
""",
)

# Carlo Gavazzi EM330 and EM340.
EM340 = Profile(
    media=ELECTRICITY,
    traits="""
energy_subunit_4 unbilled
reactive_energy_subunit_4 unbilled
""",
    labels="""
energy Energy imported
energy_subunit_4 Energy imported partial
energy_subunit_5 Energy exported
energy_subunit_6 Energy imported tariff 1
energy_subunit_7 Energy imported tariff 2
energy_subunit_8 Energy imported tariff 3
energy_subunit_9 Energy imported tariff 4
reactive_energy Reactive energy imported
reactive_energy_subunit_4 Reactive energy imported partial
reactive_energy_subunit_5 Reactive energy exported
power_subunit_4 Power demand
power_subunit_5 Power demand maximum
voltage Voltage average L-N
voltage_subunit_1 Voltage L1
voltage_subunit_2 Voltage L2
voltage_subunit_3 Voltage L3
voltage_subunit_4 Voltage average L-L
voltage_subunit_5 Voltage L1-L2
voltage_subunit_6 Voltage L2-L3
voltage_subunit_7 Voltage L3-L1
dimensionless Power factor
+subunit_1 L1
+subunit_2 L2
+subunit_3 L3
""",
)

# Carlo Gavazzi with version 5A, which has codes of its own for most quantities.
VERSION_5A = Profile(
    media=ELECTRICITY,
    derived="""
vendor_01 reactive_power reactive_power -1 var
vendor_02 power_factor power_factor -3
vendor_07 apparent_power apparent_power -1 VA
vendor_12 current_l1 current -3 A
vendor_13 current_l2 current -3 A
vendor_14 current_l3 current -3 A
+subunit_1 l1
+subunit_2 l2
+subunit_3 l3
""",
    labels="""
voltage Voltage average L-N
voltage_subunit_1 Voltage L1
voltage_subunit_2 Voltage L2
voltage_subunit_3 Voltage L3
voltage_subunit_4 Voltage average L-L
+subunit_1 L1
+subunit_2 L2
+subunit_3 L3
""",
)

# Any other Carlo Gavazzi. What a subunit means differs from model to model.
OTHER = Profile(
    media=ELECTRICITY,
    labels="""
dimensionless Power factor
""",
)
