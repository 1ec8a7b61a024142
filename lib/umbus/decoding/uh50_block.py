"""Reads the manufacturer block of a Landis+Gyr UH50, which is too intricate for a table."""

_MODES = {0: "normal", 1: "fast", 8: "previous_month", 9: "eeprom", 10: "info"}
_OUTPUTS = {0: "g4", 1: "g2", 2: "fixed"}


def read_block(block: bytes) -> tuple[int, dict]:
    """Returns the extension byte and the details of a manufacturer block."""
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
