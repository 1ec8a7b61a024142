"""Schneider Electric iEM3000."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    versions=range(0x10, 0x19),  # of the firmware, from 1.0 to 1.8
    media=ELECTRICITY,
    # The third telegram repeats the energies, rounded to reals. They are in kWh, but say Wh.
    traits="""
subunit_1 reactive
subunit_2 apparent
real_energy kilo unbilled
energy_vendor_0d* unbilled
""",
    error_bits="""
6 clock_not_set
""",
    # The power factor is not derived: it goes beyond 1 to tell the quadrant.
    derived="""
vendor_0b frequency frequency 0 Hz
""",
    labels="""
energy Energy imported
energy_subunit_1 Reactive energy imported
energy_vendor_09 Energy exported
energy_vendor_09_subunit_1 Reactive energy exported
power_subunit_1 Reactive power
power_subunit_2 Apparent power
current_vendor_00 Current average
voltage_vendor_04 Voltage average L-N
voltage_vendor_08 Voltage average L-L
date_time_vendor_0c Last reset of the partial counters
vendor_0a Power factor with quadrant
vendor_10 Present tariff
+vendor_05 L1-L2
+vendor_06 L2-L3
+vendor_07 L3-L1
+vendor_0d partial
""",
)
