"""Names for what a reply's header says: who sent it, and in what state the meter is."""

_STATE_BITS = 0x03

# Rows of consecutive device types: the code of the first, and their names.
_MEDIA = (
    (0x00, ("other", "oil", "electricity", "gas", "heat_return", "steam", "warm_water", "water")),
    (0x08, ("heat_cost_allocator", "compressed_air", "cooling_return", "cooling_flow")),
    (0x0C, ("heat_flow", "heat_cooling", "bus_component", "unknown")),
    (0x10, ("irrigation", "water_logger", "gas_logger", "gas_converter", "calorific_value")),
    (0x15, ("hot_water", "cold_water", "dual_water", "pressure", "ad_converter", "smoke_alarm")),
    (0x1B, ("room_sensor", "gas_detector", "co_alarm", "heat_alarm", "sensor", "breaker", "valve")),
    (0x25, ("display",)),
    (0x28, ("waste_water", "garbage")),
    (0x30, ("service_tool", "gateway", "repeater", "two_way_repeater")),
    (0x36, ("radio_system", "radio_meter", "wired_adapter")),
)

_STATUS_FLAGS = (
    # the bits that matter, their value, the flag, whether it is a fault
    (_STATE_BITS, 0x01, "busy", False),
    (_STATE_BITS, 0x02, "application_error", True),
    (_STATE_BITS, 0x03, "alarm", True),
    (0x04, 0x04, "power_low", True),
    (0x08, 0x08, "permanent_error", True),
    (0x10, 0x10, "temporary_error", True),
    (0x20, 0x20, "vendor_bit_5", False),
    (0x40, 0x40, "vendor_bit_6", False),
    (0x80, 0x80, "vendor_bit_7", False),
)


def identification(data: bytes) -> str:
    """The id in the first four bytes, as 8 hex characters."""
    return "%02X%02X%02X%02X" % (data[3], data[2], data[1], data[0])


def manufacturer_name(code: int) -> str:
    """The three letters of a 16-bit manufacturer code."""
    return "%c%c%c" % (64 + (code >> 10 & 31), 64 + (code >> 5 & 31), 64 + (code & 31))


def medium_name(code: int) -> str:
    """The name of a device type, such as "heat_return"."""
    for first, names in _MEDIA:
        if 0 <= code - first < len(names):
            return names[code - first]
    return "reserved_%02x" % code


def status_flags(status: int) -> list[tuple[str, bool]]:
    """The flags of a status byte, each with whether it is a fault."""
    return [(flag, fault) for bits, value, flag, fault in _STATUS_FLAGS if status & bits == value]
