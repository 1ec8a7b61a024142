"""Axioma Qalcosonic heat meters and their Apator twin, which are built like the SonoMeter 40."""

from umbus.meters.danfoss import ERROR_BITS
from umbus.meters.profile import THERMAL, Profile

PROFILE = Profile(
    media=THERMAL,
    vifes={0x6D: 0x6F},  # the time of a minimum or maximum, where the standard has "overflow"
    traits="""
date_future_storage_1 yearly current
date_future_storage_16 monthly current
+7F unsigned
""",
    labels="""
energy_forward Heat energy
energy_backward Cooling energy
date_time_error Start of the error
date_future_storage_1 Yearly set day
date_future_storage_16 Monthly set day
vendor Checksum
+last_end_date time
+storage_16 at month end
""",
    error_bits=ERROR_BITS,
)
