"""Type H, the IEEE 754 single, read with integers alone. It loads only when met."""

from umbus.values import Format, decimal

_NOT_FINITE = 0xFF
_FILLER = b"\xfe\xfe\xfe\xfe"
_HIDDEN_BIT = 0x800000
_BIAS = 150  # of the exponent, with the significand taken as an integer


def read_real(body: bytes, start: int, form: Format) -> bytes:
    """The shortest decimal that gives the same 32 bits, scaled exactly."""
    high, middle = body[start + 3], body[start + 2]
    biased = (high & 0x7F) << 1 | middle >> 7
    fraction = (middle & 0x7F) << 16 | body[start + 1] << 8 | body[start]
    if biased == _NOT_FINITE or body.startswith(_FILLER, start):
        raise ValueError("not a number")
    if not biased and not fraction:
        return b"0"
    number, exponent = _shortest(biased, fraction)
    return decimal((-number if high & 0x80 else number) * form.factor, exponent + form.exponent)


def _shortest(biased: int, fraction: int) -> tuple[int, int]:
    """The digits and the exponent of a positive single."""
    significand = fraction | _HIDDEN_BIT if biased else fraction
    power = (biased or 1) - _BIAS  # neighbouring singles are a step of 2^power apart
    # The greatest power of ten below 3/4 of a step: log10(2) is 0.30103, and log10(3/4) is -0.125.
    # Counted in it, all but one product of an everyday value fit a board's small integers.
    exponent = (power * 30103 - 13000) // 100000
    # A quarter step is `times / over` of that unit; 10^n is 5^n * 2^n.
    twos = power - 2 - exponent
    times, over = (5**-exponent, 1) if exponent < 0 else (1, 5**exponent)
    times, over = (times, over << -twos) if twos < 0 else (times << twos, over)

    # What lies up to half a step away rounds to this single, and a tie goes to the even one.
    # Below a power of two the steps are half as long.
    odd, below = significand & 1, 1 if biased > 1 and not fraction else 2
    whole, rest = divmod(4 * significand * times, over)
    lowest = whole + (rest - below * times + odd - 1) // over + 1
    highest = whole + (rest + 2 * times - odd) // over
    doubled = 2 * whole + 2 * rest // over

    unit = 1
    while highest // (unit * 10) * (unit * 10) >= lowest:
        unit, exponent = unit * 10, exponent + 1
    nearest = (doubled + unit) // (2 * unit)
    return (nearest if nearest * unit >= lowest else nearest + 1), exponent
