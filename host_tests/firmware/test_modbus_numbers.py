"""A value's integer and float, against exact fractions and under both interpreters."""

import random
import struct
from fractions import Fraction

import pytest

from support.modbus import UNKNOWN
from umbus_logger.modbus.block import number_registers
from umbus_tools.host.sites import run_on_ram_flash

KNOWN = {
    "0": "0000000000000000 00000000",
    "1": "00000000000003E8 3F800000",
    "-2.5": "FFFFFFFFFFFFF63C C0200000",
    "1234.5678": "000000000012D688 449A522B",
    "0.0005": "0000000000000001 3A03126F",
    "-0.0005": "FFFFFFFFFFFFFFFF BA03126F",
    "-0.0004": "0000000000000000 B9D1B717",
    "16777217": "00000003E80003E8 4B800000",  # a tie goes to the even float: down
    "16777219": "00000003E8000BB8 4B800002",  # and up
    "16777215.5": "00000003E7FFFE0C 4B800000",  # the carry reaches the exponent
    "16777217.0000000001": "00000003E80003E8 4B800001",  # a double would take it for a tie
    "0." + "0" * 44 + "14": "0000000000000000 00000001",
    "9223372036854775.807": "7FFFFFFFFFFFFFFF 5A03126F",
    "-9223372036854775.807": "8000000000000001 DA03126F",
}
NONE = ["null", '"12345678"', "9223372036854775.808", "-9223372036854775.808", "1" + "0" * 40]


def sample():
    chance = random.Random(502)
    for _ in range(1500):
        digits = str(chance.randrange(1, 10 ** chance.randint(1, 15)))
        places = chance.choice([0, 1, 2, 3, 4, 9, 20, 46])
        digits = digits.zfill(places + 1)
        yield chance.choice(["", "-"]) + (
            f"{digits[:-places]}.{digits[-places:]}" if places else digits
        )


def exactly(bits):
    return Fraction(struct.unpack(">f", struct.pack(">I", bits))[0])


@pytest.mark.parametrize("text", KNOWN)
def test_known_numbers(text):
    assert number_registers(text.encode()) == bytes.fromhex(KNOWN[text])


@pytest.mark.parametrize("text", NONE)
def test_what_is_no_number_or_does_not_fit_is_unknown(text):
    assert number_registers(text.encode()) == UNKNOWN[:12]


def test_no_other_integer_or_float_is_nearer():
    for text in sample():
        thousandths, bits = struct.unpack(">qI", number_registers(text.encode()))
        exact = Fraction(text)
        assert abs(thousandths - 1000 * exact) <= Fraction(1, 2), text
        neighbours = [bits + 1, bits - 1] if bits & 0x7FFFFFFF else [bits + 1]
        assert all(abs(exactly(bits) - exact) <= abs(exactly(n) - exact) for n in neighbours), text


def test_micropython_gives_the_same():
    texts = [*KNOWN, *NONE, *sample()]
    script = """
import json, frames
from umbus_logger.modbus.block import number_registers
print(json.dumps({text.decode(): number_registers(text).hex() for text in frames.FRAMES}))
"""
    found = run_on_ram_flash(script, [text.encode() for text in texts])
    assert found == {text: number_registers(text.encode()).hex() for text in texts}
