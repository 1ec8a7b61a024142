"""Zenner heat meter, up to software version 6. Its storage numbers mostly are not history."""

from umbus.meters.profile import Profile

PROFILE = Profile(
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
