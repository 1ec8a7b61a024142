"""What a meter reports behind CI 70, 6E and 6F. It loads only when met."""

_NAMES = {
    0x00: "unspecified",
    0x01: "unknown_ci",
    0x02: "buffer_overflow",
    0x03: "too_many_records",
    0x04: "cut_short",
    0x05: "too_many_difes",
    0x06: "too_many_vifes",
    0x08: "busy",
    0x09: "too_many_readouts",
    0x10: "unfinished",
    0x11: "no_function",
    0x12: "no_data",
    0x13: "routing",
    0x14: "access_denied",
    0x15: "bad_parameter",
    0x16: "bad_size",
    0x17: "bad_structure",
    0x20: "security",
    0x21: "security",
    0x22: "security",
}


def describe(body: bytes) -> str:
    """The error in the body's first byte, which a meter may leave out."""
    return "application error " + _NAMES.get(body[0] if body else 0, "")
