"""Replies without variable records: alarms, errors, the fixed structure. It loads only when met."""

from umbus.header import status_flags
from umbus.telegram import Telegram
from umbus.values import to_hex

_FIXED_SIZE = 16
_FIXED_FLAG_BITS = 0xFC  # in the fixed structure, the status byte's low bits are no flags

_APPLICATION_ERRORS = {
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


def read(telegram: Telegram, ci: int, content: str) -> bool:
    """Takes the telegram's body. Returns whether it has rewritten that as records."""
    body = telegram.body
    if content == "fixed" and len(body) == _FIXED_SIZE:
        _read_fixed(telegram, ci)
        return True
    if content == "alarm":
        telegram.details["alarm"] = to_hex(body)
        if any(body):
            telegram.add_flag("alarm")
    elif content == "application_error":
        name = _APPLICATION_ERRORS.get(body[0] if body else 0, "")
        telegram.add_flag("application_error")
        telegram.error, telegram.raw = "application error " + name, body
    else:
        telegram.error, telegram.raw = "offset 6: unknown CI %02X" % ci, body
    return False


def _read_fixed(telegram: Telegram, ci: int) -> None:
    from umbus import fixed

    identity, medium, access_number, status, telegram.body = fixed.read(ci, telegram.body)
    telegram.id, telegram.medium = identity, medium
    telegram.access_number, telegram.status = access_number, status
    for flag, is_fault in status_flags(status & _FIXED_FLAG_BITS):
        telegram.add_flag(flag, is_fault)
