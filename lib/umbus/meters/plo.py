"""PLO heat and cooling meter."""

from umbus.meters.profile import THERMAL, Profile

PROFILE = Profile(
    versions=range(0x10),  # documented: 2
    media=THERMAL,
    labels="""
energy Heat energy
""",
    names="""
on_time_error fault_time
""",
    pairs=(
        (range(0x00, 0x10), "cooling_energy", "energy"),
        (range(0x10, 0x18), "volume", "reverse_volume"),
    ),
    signs="""
power 5
volume_flow 6
temperature_difference 7
""",
    status_bits="""
5 negative_heat state
6 negative_flow state
7 negative_temperature_difference state
""",
    block_bits="""
0 circuit_board_error
1 flow_temperature_sensor_error
2 return_temperature_sensor_error
3 flow_sensor_error
4 remote_head_link_error
5 transducer_alarm
6 seal_set state
7 left_factory state
""",
)
