"""Carlo Gavazzi EM330 and EM340."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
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
