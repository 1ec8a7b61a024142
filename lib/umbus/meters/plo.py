"""PLO heat and cooling meter."""

VERSIONS = (2,)
MEDIA = ("heat_return", "heat_cooling")

NAMES = {"on_time_error": "fault_time"}
PAIRS = {"energy": ("cooling_energy", "energy"), "volume": ("volume", "reverse_volume")}

STATUS_BITS = {5: "negative_heat", 6: "negative_flow", 7: "negative_temperature_difference"}
BLOCK_BITS = {
    0: "circuit_board_error",
    1: "flow_temperature_sensor_error",
    2: "return_temperature_sensor_error",
    3: "flow_sensor_error",
    4: "remote_head_link_error",
    5: "transducer_alarm",
    6: "seal_set",
    7: "left_factory",
}
STATES = ("seal_set", "left_factory") + tuple(STATUS_BITS.values())
