"""ABB A41 to A44 and B21 to B24."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    media=ELECTRICITY,
    traits="""
* status_vife
subunit_2 reactive
subunit_3 reactive
subunit_7 reactive
subunit_4 apparent
subunit_5 apparent
subunit_8 apparent
energy_vendor_f200* unbilled
vendor_a600 flags
vendor_a700 flags
vendor_a800 flags
vendor_a900 flags
""",
    # What each bit means is not known.
    vendor_bits="""
vendor_a600 error_flags
vendor_a700 warning_flags
vendor_a800 information_flags state
vendor_a900 alarm_flags
""",
    derived="""
vendor_d9 frequency frequency -2 Hz
vendor_e0 power_factor power_factor -3
vendor_d2 power_angle phase_u_i -1 °
+vendor_81 l1
+vendor_82 l2
+vendor_83 l3
""",
    labels="""
energy Energy imported
energy_subunit_1 Energy exported
energy_subunit_2 Reactive energy imported
energy_subunit_3 Reactive energy exported
energy_subunit_4 Apparent energy imported
energy_subunit_5 Apparent energy exported
energy_subunit_6 Net energy
energy_subunit_7 Net reactive energy
energy_subunit_8 Net apparent energy
power_subunit_2 Reactive power
power_subunit_3 Reactive power exported
power_subunit_4 Apparent power
power_subunit_5 Apparent power exported
vendor_93 Present tariff
vendor_97 Quadrant
vendor_98 Power failures
vendor_a0 Current transformer numerator
vendor_a1 Voltage transformer numerator
vendor_a2 Current transformer denominator
vendor_a3 Voltage transformer denominator
vendor_a6 Error flags
vendor_a7 Warning flags
vendor_a8 Information flags
vendor_a9 Alarm flags
vendor_aa Type
+vendor_85 L1-L2
+vendor_86 L3-L2
+vendor_87 L1-L3
+vendor_f2 resettable
""",
)
