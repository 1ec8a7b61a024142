"""Numbers and text, from a record's data. There are no floats: a board's hold only 7 digits.

Data comes least significant byte first. Data that holds no value raises ValueError.
"""


def integer(data: bytes, data_type: str) -> int:
    """A binary number; the types are those of `vif.Meaning`."""
    number = int.from_bytes(data, "little")
    span = 1 << 8 * len(data)
    if number == (span >> 1 if data_type == "B" else span - 1 if data_type in "CI" else None):
        raise ValueError("marked invalid")
    return number - span if data_type in "BM" and data[-1] > 127 else number


def hex_digits(data: bytes) -> str:
    """The nibbles, most significant first."""
    return bytes(reversed(data)).hex().upper()


def bcd(data: bytes) -> int:
    """A BCD number, negative if its top digit is F."""
    digits = hex_digits(data)
    negative = digits[0] == "F"
    if not digits[negative:].isdigit():
        raise ValueError("error digits")
    return -int(digits[1:]) if negative else int(digits)


def real(data: bytes) -> tuple[int, int]:
    """The shortest decimal that gives the same IEEE 754 single, as digits and exponent."""
    bits = int.from_bytes(data, "little")
    biased, fraction = bits >> 23 & 255, bits & 0x7FFFFF
    if biased == 255:
        raise ValueError("not a number")
    # All is counted in 2^-151, a quarter of the smallest step between two singles.
    quarter = 1 << max(biased - 1, 0)
    exact = (fraction | 0x800000 if biased else fraction) * 4 * quarter
    # What lies up to half a step away rounds to this single, and a tie goes to the even one.
    # Below a power of two the steps are half as long.
    low = exact - quarter * (1 if biased > 1 and not fraction else 2) + (bits & 1)
    high = exact + quarter * 2 - (bits & 1)
    exponent = (biased - 150) * 3 // 10 + 3  # too coarse for two decimals to fit in between
    while True:
        scale, step = 10 ** max(-exponent, 0), 10 ** max(exponent, 0) << 151
        first, last = -(-low * scale // step), high * scale // step
        if first <= last:
            digits = min(max((exact * scale + step // 2) // step, first), last)
            return -digits if bits >> 31 else digits, exponent
        exponent -= 1


def decimal(number: int, exponent: int) -> str:
    """number * 10^exponent, written out with no needless zeros."""
    if exponent >= 0:
        return str(number * 10**exponent)
    digits = str(abs(number))
    digits = "0" * (1 - exponent - len(digits)) + digits
    text = (digits[:exponent] + "." + digits[exponent:]).rstrip("0").rstrip(".")
    return "-" + text if number < 0 else text


def text(data: bytes) -> str:
    """ISO 8859-1, last character first."""
    return "".join(map(chr, reversed(data)))


def is_printable(code: int) -> bool:
    """Whether a character is none of the control characters."""
    return 31 < code < 127 or code > 159


def to_json(value: object) -> str:
    """A string, integer, bool or None. The two interpreters' `json` escape differently."""
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    escaped = [c if is_printable(ord(c)) and c not in '"\\' else "\\u%04x" % ord(c) for c in value]
    return '"%s"' % "".join(escaped)
