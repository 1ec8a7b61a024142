"""Landis+Gyr UH50 with the M-Bus module of generation 4, and generation 2, which that imitates."""

from umbus.meters.profile import THERMAL, Profile

SETTLE_MS = 2000  # the module stores a setting in the meter and reads it back

_MODES = {0: "normal", 1: "fast", 8: "previous_month", 9: "eeprom", 10: "info"}
_OUTPUTS = {0: "g4", 1: "g2", 2: "fixed"}


def _read_block(block: bytes) -> tuple[int, dict]:
    """The extension byte and the details of a manufacturer block."""
    # The EEPROM and info blocks end in the information byte. An EEPROM block has its four call
    # bytes and at least one of data before that, so five bytes are always the usual block.
    if len(block) > 5 and block[-1] & 15 in (9, 10):
        return 0, _information(block[-1])
    if len(block) != 5:
        return 0, {}
    minor, major, _, information, extension = block
    details = _information(information) if major >= 4 else {}
    details["firmware"] = "%x.%02x" % (major, minor)
    details["automatic_baud_rate"] = bool(extension & 0x20)
    details["user_lock"] = bool(extension & 0x40)
    details["mounting_side"] = "flow" if extension & 0x80 else "return"
    return extension, details


def _information(byte: int) -> dict:
    return {"mode": _MODES.get(byte & 15, "unknown"), "output": _OUTPUTS.get(byte >> 4, "unknown")}


PROFILE = Profile(
    versions=(2, 4),
    media=THERMAL,
    names="""
on_time_error fault_time
operating_time flow_time
averaging_time_tariff_1 max_averaging_time
date_storage_1 yearly_set_day current
date_time_storage_1 yearly_set_day current
date_time_storage_511 monthly_set_day current
""",
    words=(("last_end_date", "time"),),
    places=(
        ("subunit", 1, 2, "pulse_input_{}"),
        ("tariff", 1, 1, "max"),
        ("tariff", 2, 4, "tariff_{}"),
        ("storage", 1, 1, "previous_year"),
        ("storage", 2, 61, "previous_month_{}"),
    ),
    traits="""
yearly_set_day yearly
monthly_set_day monthly
""",
    signs="""
power 5
volume_flow 6
temperature_difference 7
""",
    status_bits="""
5 negative_power state
6 negative_flow state
7 negative_temperature_difference state
""",
    # Bit 11 is no fault, because meter firmware 5.15 always sets it.
    error_bits="""
0 flow_measurement_error
1 flow_temperature_sensor_open
2 return_temperature_sensor_open
3 temperature_electronics_error
4 battery_empty
5 flow_temperature_sensor_short
6 return_temperature_sensor_short
7 memory_error
8 sensor_error_over_8_hours
9 electronics_error
10 soiling_warning
11 memory_error_corrected state
""",
    block_bits="""
0 soiling_warning
""",
    read_block=_read_block,
)
