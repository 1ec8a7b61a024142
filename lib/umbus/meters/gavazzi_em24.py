"""Carlo Gavazzi EM24, which is also sold with Kamstrup's code."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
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
