"""Frames, headers, the walk through the records, and read-outs of several frames."""

import pytest

import umbus
from support.replies import decode_content, only_record, parse_json, reply
from umbus.decoding.frame import manufacturer_name
from umbus.models import medium_name
from umbus.records import more_records_follow
from umbus_tools.bench.decoder import long_frame

VOLUME = "02 13 39 30"
GOOD = reply(VOLUME)


def readings(telegram):
    return [(record.key, record.value_text(), record.unit) for record in telegram.records]


def test_the_json_text():
    assert umbus.decode(reply(VOLUME + "1F 01 AB", status=0x04)).to_json() == (
        '{"id": "12345678", "manufacturer": "ACM", "version": 1, "medium": "water", '
        '"access_number": 42, "status": 4, "flags": ["power_low"], "faults": ["power_low"], '
        '"manufacturer_data": "01AB", "more_records_follow": true, '
        '"records": [{"key": "volume", "quantity": "volume", '
        '"value": 12.345, "unit": "m³", "function": "instantaneous", "storage": 0, "tariff": 0, '
        '"subunit": 0, "label": "Volume", "current": true}]}'
    )


@pytest.mark.parametrize(
    "frame, details",
    [
        ("E5", {}),
        ("10 7B FD 78 16", {"control": 0x7B, "address": 253}),
        ("68 03 03 68 53 05 50 A8 16", {"control": 0x53, "address": 5, "ci": 0x50}),
        ("68 06 06 68 53 FE 51 01 7A 0A 27 16", {"control": 0x53, "address": 254, "ci": 0x51}),
    ],
)
def test_frames_that_carry_no_reading(frame, details):
    telegram = umbus.decode(bytearray.fromhex(frame))
    assert (telegram.details, telegram.records, telegram.error) == (details, [], None)


@pytest.mark.parametrize(
    "frame, message",
    [
        (b"", "offset 0: expected start 68, found the end"),
        (b"\xe5\xe5", "offset 0: expected start 68, found E5"),
        (b"\x68\x13", "offset 2: expected length 13, found the end"),
        (b"\x68\x13\x14" + GOOD[3:], "offset 2: expected length 13, found 14"),
        (b"\x68\x13\x13\x00" + GOOD[4:], "offset 3: expected start 68, found 00"),
        (b"\x68\x00\x00\x68\x00\x16", "offset 1: expected length from 03, found 00"),
        (GOOD[:-5], "offset 1: length says 19 bytes, 14 follow"),
        (GOOD + b"\0", "offset 1: length says 19 bytes, 20 follow"),
        (GOOD[:-1] + b"\x17", "offset 24: expected stop 16, found 17"),
        (b"\x10\x5b\x01\x5d\x16", "offset 3: expected checksum 5C, found 5D"),
        (long_frame(b"\x72\x01\x02"), "offset 7: header needs 12 bytes"),
        ("E5", "expected bytes, not text"),
    ],
)
def test_a_bad_frame_says_where_and_why(frame, message):
    with pytest.raises(umbus.Error) as caught:
        umbus.decode(frame)
    assert str(caught.value) == message


def test_names_in_the_header():
    assert (manufacturer_name(0x2C2D), manufacturer_name(0x6A5F)) == ("KAM", "ZR_")
    expected = {
        **{0x00: "other", 0x03: "gas", 0x04: "heat_return", 0x0B: "cooling_flow"},
        **{0x0C: "heat_flow", 0x0F: "unknown", 0x16: "cold_water", 0x1E: "heat_alarm"},
        **{0x21: "valve", 0x25: "display", 0x29: "garbage", 0x33: "two_way_repeater"},
        **{0x38: "wired_adapter", 0x22: "reserved_22", 0xFF: "reserved_ff"},
    }
    assert {code: medium_name(code) for code in expected} == expected


@pytest.mark.parametrize(
    "status, flags, faults",
    [
        (0x01, "busy", ""),
        (0x02, "application_error", "application_error"),
        (0x0B, "alarm permanent_error", "alarm permanent_error"),
        (0xB0, "temporary_error vendor_bit_5 vendor_bit_7", "temporary_error"),
    ],
)
def test_status_bits(status, flags, faults):
    telegram = umbus.decode(reply(status=status))
    assert (telegram.flags, telegram.faults) == (flags.split(), faults.split())


def test_short_header_and_none():
    short, bare = decode_content("7A 09 04 00 00" + VOLUME), decode_content("78" + VOLUME)
    assert (short.id, short.access_number, short.flags) == (None, 9, ["power_low"])
    assert (bare.id, bare.status) == (None, None)
    assert readings(short) == readings(bare) == [("volume", "12.345", "m³")]


def test_most_significant_byte_first():
    records = "0C 13 00 50 67 85  04 6D 18 7A 14 32  0D FD 0C 02 41 42  02 7C 02 70 48 01 00"
    telegram = decode_content("76 12 34 56 78 2C 2D 01 07 09 00 00 00" + records)
    assert (telegram.id, telegram.manufacturer, telegram.version) == ("12345678", "KAM", 1)
    values = [record.value_text() for record in telegram.records]
    assert values == ["506.785", "2011-08-26T20:50", "AB", "256"]
    assert telegram.records[3].unit == "pH"


def test_application_errors_and_alarms():
    assert decode_content("70 09").error == "application error too_many_readouts"
    assert decode_content("70").error == "application error unspecified"
    with_header = decode_content("6F 78 56 34 12 2D 2C 01 07 09 00 00 00 14")
    assert (with_header.id, with_header.faults) == ("12345678", ["application_error"])
    assert (with_header.error, with_header.raw) == ("application error access_denied", b"\x14")
    alarm = decode_content("71 21")
    assert (alarm.flags, alarm.details, alarm.error) == (["alarm"], {"alarm": "21"}, None)
    assert decode_content("74 01 00 00 00 00").flags == []


@pytest.mark.parametrize("content", ["A1 02 13 39 30", "73 02 13 39 30"])
def test_an_unknown_ci_is_kept_raw(content):
    found = parse_json(decode_content(content).to_json())
    assert (found["records"], found["raw"]) == ([], "02133930")
    assert found["error"] == f"offset 6: unknown CI {content[:2]}"


@pytest.mark.parametrize(
    "content",
    [
        "73 78 56 34 12 0A 00 E9 7E 01 00 00 00 35 01 00 00",
        "77 12 34 56 78 0A 00 E9 7E 00 00 00 01 00 00 01 35",
        "73 12 34 56 78 0A 00 69 FE 00 00 00 01 00 00 01 35",  # the medium says "mode 2"
        "73 78 56 34 12 0A 01 E9 7E 01 00 00 00 87 00 00 00",
    ],
)
def test_fixed_structure(content):
    telegram = decode_content(content)
    assert (telegram.id, telegram.medium, telegram.access_number) == ("12345678", "water", 10)
    assert readings(telegram) == [("volume", "0.001", "m³"), ("volume_storage_1", "0.135", "m³")]
    assert telegram.flags == []


@pytest.mark.parametrize(
    "unit_code, value, unit",
    [
        (0x02, "0.007", "kWh"),
        (0x0A, "700000", "kWh"),
        (0x0D, "0.7", "MJ"),
        (0x11, "7000", "MJ"),
        (0x15, "70", "W"),
        (0x1C, "700000000", "W"),
        (0x20, "7", "MJ/h"),
        (0x2E, "700", "m³"),
        (0x2F, "0.000007", "m³/h"),
        (0x37, "700", "m³/h"),
        (0x38, "0.007", "°C"),
        (0x39, "7", ""),
        (0x3F, "7", ""),
        (0x3A, None, ""),
        (0x00, None, ""),
    ],
)
def test_fixed_units(unit_code, value, unit):
    telegram = decode_content(f"73 78 56 34 12 0A 06 {unit_code:02X} 6C" + "07 00 00 00" * 2)
    record = telegram.records[0]
    assert (record.value_text(), record.unit, record.current) == (value, unit, False)
    assert (telegram.medium, telegram.flags) == ("heat_return", ["power_low"])


def test_ten_difes():
    record = only_record("E1" + "FF" * 9 + "7F 16 01")
    assert (record.storage, record.tariff, record.subunit) == (2**41 - 1, 2**20 - 1, 2**10 - 1)
    assert (record.function, record.current) == ("minimum", False)


def test_keys_follow_meaning_and_only_duplicates_are_numbered():
    records = "01 13 01  2F 2F  91 61 16 01  0C 14 01 00 00 00  31 13 01  01 13 01 2F"
    keys = [record.key for record in umbus.decode(reply(records)).records]
    assert keys == [
        "volume",
        "volume_max_subunit_1_tariff_2_storage_2",
        "volume_2",
        "volume_error",
        "volume_3",
    ]


def test_a_break_does_not_turn_the_plain_text_order_round():
    telegram = umbus.decode(reply("01 FC 00 02 41 42 07  3F 01 00 13"))
    assert (readings(telegram), bool(telegram.error)) == ([("custom_ba", "7", "BA")], True)


def test_a_number_never_takes_another_records_key():
    records = "01 7C 03 32 20 61 01" + "01 7C 02 20 61 01" * 2  # "a 2", "a ", "a "
    keys = [record.key for record in umbus.decode(reply(records)).records]
    assert keys == ["custom_a_2", "custom_a", "custom_a_3"]


@pytest.mark.parametrize(
    "rest, reason",
    [
        ("04130102", "record cut short"),
        ("84", "record cut short"),
        ("0D13", "record cut short"),
        ("027C0541", "record cut short"),
        ("3F0113", "reserved DIF"),
        ("0D13CA00", "reserved LVAR"),
        ("0D13DA00", "reserved LVAR"),
        ("0D13F700", "reserved LVAR"),
        ("80" * 11 + "0013", "over 10 DIFEs or VIFEs"),
        ("0093" + "80" * 10 + "00", "over 10 DIFEs or VIFEs"),
        ("01FC0101010101", "unit is not text"),
    ],
)
def test_records_before_a_break_are_kept(rest, reason):
    telegram = umbus.decode(reply(VOLUME + rest))
    assert readings(telegram) == [("volume", "12.345", "m³")]
    assert (telegram.error, telegram.raw.hex().upper()) == (f"offset 23: {reason}", rest)


@pytest.mark.parametrize(
    "frame, follows",
    [
        (reply(VOLUME + "1F"), True),
        (reply("2F 1F 00 0F"), True),
        (reply("02 FC 03 48 52 25 74 22 15 1F"), True),
        (reply("02 FC 74 03 48 52 25 22 15 1F"), True),
        (long_frame(bytes.fromhex("76" + "00" * 12 + "02 13 00 01 1F")), True),
        (reply("01 13 1F"), False),
        (reply("0F 1F"), False),
        (reply("04 13 1F"), False),
        (b"\xe5", False),
        (b"\x68\x1f", False),
    ],
)
def test_more_records_follow(frame, follows):
    assert more_records_follow(frame) is follows


PAGES = [
    reply(VOLUME + "1F 01", status=0x01),
    long_frame(b"\xb7\xaa"),
    b"\x68\xbb",
    reply("01 13 05 0F 02", status=0x04),
]


def test_a_bad_page_costs_no_other():
    pages = list(umbus.decode_each(iter(PAGES)))
    assert [[record.key for record in page.records] for page in pages] == [
        ["volume"],
        [],
        [],
        ["volume_2"],
    ]
    assert [bool(page.error) for page in pages] == [False, True, True, False]


def test_a_readout_as_one_telegram(micropython):
    telegram = umbus.decode_readout(PAGES)
    assert readings(telegram) == [("volume", "12.345", "m³"), ("volume_2", "0.005", "m³")]
    assert (telegram.id, telegram.more_records_follow) == ("12345678", False)
    assert (telegram.flags, telegram.faults) == (["busy", "power_low"], ["power_low"])
    assert (telegram.manufacturer_data, telegram.raw) == (b"\x01\x02", b"\xaa\x68\xbb")
    assert telegram.error == "offset 6: unknown CI B7"
    script = f"import umbus; print(umbus.decode_readout({PAGES!r}).to_json())"
    assert micropython(script) == telegram.to_json() + "\n"
    assert umbus.decode_readout(PAGES[1:]).id == "12345678"
