"""ZPM heat and cooling meter."""

from umbus.meters.profile import THERMAL, Profile

PROFILE = Profile(
    versions=range(0x10),  # documented: 1 and 2
    media=THERMAL,
    labels="""
energy Heat energy
""",
    pairs=((range(0x00, 0x10), "cooling_energy", "energy"),),
    block_bits="""
2 low_voltage
4 flow_temperature_sensor_error
5 return_temperature_sensor_error
7 empty_pipe
""",
)
