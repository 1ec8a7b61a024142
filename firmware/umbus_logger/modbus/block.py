"""Makes a value's ten registers from integers alone, since a board's floats would round twice."""

import struct

NUMBER_BYTES = 12
NO_NUMBER = b"\x80\0\0\0\0\0\0\0\x7f\xc0\0\0"  # the lowest int64, and NaN
NO_VALUE = 1
POLL_FAILED = 2
METER_FAULT = 4
_NO_AGE = b"\xff\xff\xff\xff"
_SIGNIFICAND_BITS = 24
_LEAST_POWER = -149  # of two: the step between the smallest floats


def number_registers(json_value: bytes) -> bytes:
    """Returns a value's thousandths as an int64, followed by its float32.

    A text, or a number that is too large, gives NO_NUMBER.
    """
    if not json_value[-1:].isdigit():
        return NO_NUMBER
    whole, _, fraction = json_value.lstrip(b"-").partition(b".")
    amount, divisor = int(whole + fraction), 10 ** len(fraction)
    thousandths = (2000 * amount + divisor) // (2 * divisor)  # a half goes away from zero
    if thousandths >> 63:
        return NO_NUMBER
    sign = -1 if json_value.startswith(b"-") else 1
    bits = _float32_bits(amount, divisor) | (sign < 0) << 31
    return struct.pack(">qI", sign * thousandths, bits)


def state_registers(age_s: int | None, flags: int) -> bytes:
    """Returns the four registers that follow the number: two for the age, the flags, and 0."""
    age = _NO_AGE if age_s is None else struct.pack(">I", age_s)
    return age + struct.pack(">HH", flags, 0)


def _float32_bits(amount: int, divisor: int) -> int:
    """Returns the bits of the float nearest to `amount / divisor`, and at a tie of the even one."""
    if not amount:
        return 0
    # The float is significand * 2^power. This power is right, or too small by one.
    power = max(len(bin(amount)) - len(bin(divisor)) - _SIGNIFICAND_BITS, _LEAST_POWER)
    amount, divisor = (amount << -power, divisor) if power < 0 else (amount, divisor << power)
    if amount >= divisor << _SIGNIFICAND_BITS:
        power, divisor = power + 1, 2 * divisor
    significand, rest = divmod(amount, divisor)
    if 2 * rest + (significand & 1) > divisor:
        significand += 1
    # The significand's top bit, and a carry from rounding, add themselves to the exponent.
    return ((power - _LEAST_POWER) << (_SIGNIFICAND_BITS - 1)) + significand
