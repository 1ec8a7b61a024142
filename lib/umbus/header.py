"""Names for the codes in a telegram's header."""

from umbus.codes import MEDIA, look_up


def manufacturer_name(code: int) -> str:
    """The three letters of a 16-bit manufacturer code."""
    return "%c%c%c" % (64 + (code >> 10 & 31), 64 + (code >> 5 & 31), 64 + (code & 31))


def medium_name(code: int) -> str:
    """The name of a device type, such as "heat_return"."""
    return look_up(MEDIA, code)[0] or "reserved_%02x" % code
