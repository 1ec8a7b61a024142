"""Carlo Gavazzi with version 5A, which has codes of its own for most quantities."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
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
