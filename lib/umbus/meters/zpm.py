"""ZPM heat and cooling meter."""

VERSIONS = (1, 2)
MEDIA = ("heat_return", "heat_cooling")

PAIRS = {"energy": ("cooling_energy", "energy")}
BLOCK_BITS = {
    2: "low_voltage",
    4: "flow_temperature_sensor_error",
    5: "return_temperature_sensor_error",
    7: "empty_pipe",
}
