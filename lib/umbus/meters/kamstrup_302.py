"""Kamstrup Multical 302, whose info code has bits of its own."""

from umbus.meters.kamstrup import PROFILE as _OTHERS
from umbus.meters.profile import THERMAL, Profile

_INFO_CODE = """
0 supply_interrupted
1 reverse_flow
2 temperature_t2_out_of_range
3 temperature_t1_out_of_range
4 flow_sensor_air
5 temperature_difference_wrong_sign
7 battery_low
"""

PROFILE = Profile(
    media=THERMAL,
    traits=_OTHERS.traits + "+FF21 flags\n",
    derived=_OTHERS.derived,
    labels=_OTHERS.labels + "vendor_21 Info code\n",
    vendor_bits=_INFO_CODE,
    error_bits=_INFO_CODE,
)
