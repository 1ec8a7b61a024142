"""Data types. The expected values are worked out from the bytes."""

import struct
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.replies import only_record, parse_json


@pytest.mark.parametrize(
    "record, value",
    [
        ("01 16 7F", "127"),
        ("01 16 81", "-127"),
        ("02 13 39 30", "12.345"),
        ("03 10 FF FF FF", "-0.000001"),
        ("04 17 05 00 00 00", "50"),
        ("04 13 00 00 00 00", "0"),
        ("06 16 00 00 00 00 00 01", str(2**40)),
        ("07 00 FF FF FF FF FF FF FF 7F", "9223372036854.775807"),
        ("01 7A FA", "250"),
        ("02 FD 17 FF FF", "65535"),
        ("02 FD 17 00 80", "32768"),
        ("01 96 FC 11 80", "128"),
        ("01 96 FC 12 FF", "255"),
        ("02 FF 01 00 80", "-32768"),
        ("09 16 42", "42"),
        ("0A 5A 50 02", "25"),
        ("0B 61 18 00 F0", "-0.18"),
        ("0A 62 00 F0", "0"),
        ("0C 13 78 56 34 12", "12345.678"),
        ("0E 03 12 90 78 56 34 12", "123456789.012"),
        ("0D 16 C2 34 12", "1234"),
        ("0D 13 D2 34 12", "-1.234"),
        ("0D 16 C9" + " 99" * 9, "9" * 18),
        ("0D 16 E3 FE FF FF", "-2"),
        ("0D FD 0C E1 FE", "254"),
        ("05 5B CD CC CC 3D", "0.1"),
        ("05 13 CD CC CC BD", "-0.0001"),
        ("05 40 00 00 C0 3F", "0.000009"),
        ("05 16 00 00 00 80", "0"),
        ("05 16 FF FF 7F 7F", "34028235" + "0" * 31),
        ("05 16 01 00 00 00", "0." + "0" * 44 + "1"),
    ],
)
def test_numbers_are_exact(record, value):
    record = only_record(record)
    assert (record.value_json(), record.is_number, record.error) == (value, True, None)


@pytest.mark.parametrize(
    "lvar, size", list(zip(range(0xEF, 0xF7), (15, 16, 20, 24, 28, 32, 48, 64)))
)
def test_long_binary(lvar, size):
    record = only_record(f"0D 16 {lvar:02X}" + "00" * (size - 1) + "01")
    assert record.value_text() == str(256 ** (size - 1))


@pytest.mark.parametrize(
    "record, text",
    [
        ("0C 78 07 20 00 00", "00002007"),
        ("0C 79 3E 02 00 05", "0500023E"),
        ("04 78 00 00 00 80", "2147483648"),
        ("0D FD 0C 04 E9 66 61 63", "café"),
        ("0D FD 0C 00", ""),
        ("0D FD 0C 03 33 32 31", "123"),
        ("0D FD 0C 06 85 1B 0A 00 5C 22", '"\\\0\n\x1b\x85'),
        ("0D FD 0C BF" + "41" * 191, "A" * 191),
        ("0D 93 1F 03 69 01 03", "690103"),
        ("0D FD 3B 02 0A 44", "0A44"),
        ("0D FD 73 EB" + "01" * 11, "01" * 11),
        ("02 6C BF 1C", "2013-12-31"),
        ("02 6C 1D 32", "2024-02-29"),
        ("02 6C 01 A1", "2080-01-01"),
        ("02 6C 21 A1", "1981-01-01"),
        ("02 6C FD F2", "XXXX-02-29"),
        ("02 6C E1 FF", "XXXX-XX-01"),
        ("02 6C A0 1C", "2013-12-XX"),
        ("04 6D 32 14 7A 18", "2011-08-26T20:50"),
        ("04 6D 32 94 7A 18", "2011-08-26T20:50"),
        ("04 6D 00 20 21 A1", "2081-01-01T00:00"),
        ("04 6D 00 40 21 01", "2101-01-01T00:00"),
        ("04 6D 3F 1F 7A 18", "2011-08-26TXX:XX"),
        ("03 6D 3B 1E 17", "23:30:59"),
        ("03 6D 00 00 00", "00:00:00"),
        ("03 6D 3F 00 1F", "XX:00:XX"),
        ("06 6D D0 6A 8D 61 19 63", "2011-09-01T13:42:16"),
        ("06 6D 10 2A 0D 60 10 00", "2011-XX-XXT13:42:16"),
        ("0D 6D E2 05 00", "2013-01-01T00:00:10Z"),
        ("0D 6D E3 80 01 C1", "1970-01-01T00:00:01.5Z"),
        ("0D 6D E3 00 C0 70", "-PT0.5S"),
        ("0D 6D E2 5A 30", "PT90S"),
        ("04 FD 72 22 99 BC A3", "on 03-25T02/10-28 +1h UTC+1"),
        ("04 FD 72 62 79 3C A3", "off 03-25T02/10-28 -1h UTC-5"),
        ("04 FD 72 02 D9 BC A3", "on 03-25T02/10-28 +1h"),
    ],
)
def test_text_and_dates(record, text):
    record = only_record(record)
    assert (record.value_text(), record.is_number) == (text, False)
    assert parse_json(record.to_json())["value"] == text


@pytest.mark.parametrize(
    "header, data, reason",
    [
        ("00 13", "", "no data"),
        ("08 13", "", "no data"),
        ("0D 13 C0", "", "no data"),
        ("0D 13 E0", "", "no data"),
        ("01 13", "80", "marked invalid"),
        ("04 06", "00000080", "marked invalid"),
        ("01 7A", "FF", "marked invalid"),
        ("04 78", "FFFFFFFF", "marked invalid"),
        ("0C 78", "FFFFFFFF", "error digits"),
        ("0B 3B", "BDEBDD", "error digits"),
        ("0A 5A", "F000", "error digits"),
        ("0A 5A", "00E0", "error digits"),
        ("05 13", "0000C07F", "not a number"),
        ("05 13", "000080FF", "not a number"),
        ("02 6C", "0000", "no date yet"),
        ("04 6D", "00000000", "no date yet"),
        ("06 6D", "000000000000", "no date yet"),
        ("02 6C", "FFFF", "invalid date"),
        ("02 6C", "FD22", "invalid date"),  # 29 February 2023
        ("02 6C", "BF14", "invalid date"),  # 31 April
        ("02 6C", "A11D", "invalid date"),  # month 13
        ("02 6C", "A110", "invalid date"),  # month 0
        ("02 6C", "81C1", "invalid date"),  # year 100
        ("04 6D", "B2147A18", "invalid date"),
        ("04 6D", "3C147A18", "invalid date"),
        ("04 6D", "00187A18", "invalid date"),
        ("03 6D", "FFFFFF", "invalid date"),
        ("06 6D", "10AA0D611900", "invalid date"),
        ("01 6D", "01", "invalid date"),
        ("0C 6D", "32147A18", "invalid date"),
        ("0D 6D 02", "4141", "invalid date"),
        ("0D 6D E2", "8020", "marked invalid"),
        ("0D 6D E9", "FFFFFFFFFFFFFF7F20", "invalid date"),
        ("02 FD 72", "0101", "invalid date"),
    ],
)
def test_no_value_gives_null_with_reason_and_bytes(header, data, reason):
    record = only_record(header + data)
    found = parse_json(record.to_json())
    assert (found["value"], found["error"], found["raw"]) == (None, reason, data)
    assert (record.value_text(), record.is_number) == (None, False)


def test_text_is_not_shown_in_a_unit_that_it_was_not_scaled_to():
    record = only_record("0D 13 02 32 31")
    assert (record.value_json(), record.unit) == ('"12"', "")


def check_shortest(bits):
    data = bits.to_bytes(4, "little")
    found = Decimal(only_record("05 16" + data.hex()).value_text())
    assert struct.pack("<f", float(found)) == data
    (number,) = struct.unpack("<f", data)
    digits = len(found.normalize().as_tuple().digits)
    assert digits == 1 or struct.pack("<f", float(f"{number:.{digits - 2}e}")) != data
    assert abs(found - Decimal(number)) <= Decimal(1).scaleb(found.adjusted() - digits + 1)


@given(st.integers(1, 0x7F000000))
def test_a_real_is_the_shortest_decimal_with_the_same_bits(bits):
    check_shortest(bits)


def test_reals_around_each_power_of_two():
    for biased in range(1, 255):
        for step in (-1, 0, 1):
            check_shortest((biased << 23) + step)


@given(st.integers(0, 4_102_444_799))
def test_type_m_agrees_with_the_calendar(seconds):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
    record = only_record("0D 6D E6" + seconds.to_bytes(5, "little").hex() + "A1")
    assert record.value_text() == moment.strftime("%Y-%m-%dT%H:%M:%SZ")
