"""The five meters, with records as their documents print them."""

import pytest

import umbus
from support.replies import only_record, reply
from umbus import models
from umbus.master import Target
from umbus.meters import kamstrup
from umbus.meters.profile import Profile

ZENNER = {"maker": "ZR_", "version": 0x60, "medium": 0x0C}
LANDIS_GYR = {"maker": "LUG", "version": 4, "medium": 4}
DANFOSS = {"maker": "DFS", "version": 0x0B, "medium": 0x0D}
PLO = {"maker": "PLO", "version": 2, "medium": 4}
ZPM = {"maker": "ZPM", "version": 1, "medium": 0x0D}


def keys(records, meter):
    return [record.key for record in umbus.decode(reply(records, **meter)).records]


@pytest.mark.parametrize(
    "meter, header, key, current",
    [
        (ZENNER, "0E 07", "energy", True),
        (ZENNER, "4E 00", "cooling_energy", True),
        (ZENNER, "4E 0E", "cooling_energy", True),
        (ZENNER, "4E 17", "extra_volume_1", True),
        (ZENNER, "8E 01 10", "extra_volume_2", True),
        (ZENNER, "8C 04 06", "energy_due_date", False),
        (ZENNER, "CC 04 06", "cooling_energy_due_date", False),
        (ZENNER, "CB 04 13", "extra_volume_1_due_date", False),
        (ZENNER, "8B 05 13", "extra_volume_2_due_date", False),
        (ZENNER, "8B 01 2F", "power_peak_2", False),
        (ZENNER, "9B 01 28", "power_peak_3", False),
        (ZENNER, "94 01 6D", "power_peak_3_time", False),
        (ZENNER, "8B 0C 26", "fault_time", True),
        (ZENNER, "82 08 6C", "battery_end_date", True),
        (ZENNER, "C2 08 6C", "calibration_end_date", True),
        (LANDIS_GYR, "4C 06", "energy_previous_year", False),
        (LANDIS_GYR, "8C 20 0F", "energy_tariff_1", True),
        (LANDIS_GYR, "CC 80 10 14", "volume_tariff_3_previous_year", False),
        (LANDIS_GYR, "9B 10 2D", "power_max", True),
        (LANDIS_GYR, "8C 10 06", "energy_max", True),
        (LANDIS_GYR, "89 10 71", "max_averaging_time", True),
        (LANDIS_GYR, "D4 94 01 DA 6F", "flow_temperature_max_time_previous_month_40", False),
        (LANDIS_GYR, "BC 01 23", "fault_time_previous_month_1", False),
        (LANDIS_GYR, "CC 8E 01 06", "energy_previous_month_60", False),
        (LANDIS_GYR, "8C 80 40 16", "volume_pulse_input_2", True),
        (LANDIS_GYR, "C4 8F 0F 6D", "monthly_set_day", True),
        (DANFOSS, "04 86 3B", "heat_energy", True),
        (DANFOSS, "C4 A6 03 FB 8D 3C", "cooling_energy_tariff_2_hour_log", False),
        (DANFOSS, "C4 80 40 13", "volume_pulse_input_2_year_log", False),
        (DANFOSS, "04 10", "volume_high_resolution", True),
        (DANFOSS, "A4 08 D9 6D", "flow_temperature_min_time_day_or_month_log", False),
        (DANFOSS, "04 BE 50", "volume_flow_below_limit_duration", True),
        (DANFOSS, "34 6D", "error_start", True),
        (DANFOSS, "02 93 2B", "pulse_value_output_2", True),
        (DANFOSS, "82 08 EC 7E", "monthly_set_day", True),
        (DANFOSS, "01 FF 04", "device_mode", True),
        (PLO, "3C 22", "fault_time", True),
    ],
)
def test_true_names(meter, header, key, current):
    size = (0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, 0, 6)[int(header[1], 16)]
    record, standard = only_record(header + "01" * size, **meter), only_record(header + "01" * size)
    assert (record.key, record.current) == (key, current)
    for name in ("storage", "tariff", "subunit", "function"):
        assert getattr(record, name) == getattr(standard, name)


def test_pairs_are_named_by_their_order():
    records = "0C 07 01 00 00 00" * 2 + "0C 14 01 00 00 00" * 2
    assert keys(records, PLO) == ["cooling_energy", "energy", "volume", "reverse_volume"]
    assert keys(records, ZPM) == ["cooling_energy", "energy", "volume", "volume_2"]


def test_a_lone_energy_is_not_taken_for_cooling():
    assert keys("0C 04 01 00 00 00  4C 04 01 00 00 00", ZPM) == ["energy", "energy_storage_1"]


@pytest.mark.parametrize(
    "meter, status, records, faults, states",
    [
        (ZPM, 0, "0F 94 00", "low_voltage flow_temperature_sensor_error empty_pipe", ""),
        (ZPM, 0x20, "0F 20 00 00", "", "vendor_bit_5"),
        (
            PLO,
            0xA0,
            "0F 49 00",
            "circuit_board_error flow_sensor_error",
            "negative_heat negative_temperature_difference seal_set",
        ),
        (
            LANDIS_GYR,
            0x40,
            "02 FD 17 10 0C 0F 01 04 00 00 01",
            "battery_empty soiling_warning",
            "negative_flow memory_error_corrected",
        ),
        (
            DANFOSS,
            0,
            "34 FD 17 00 18 00 80",
            "reverse_flow hardware_error_37",
            "flow_below_minimum",
        ),
        (DANFOSS, 0, "74 FD 17 10 00 00 00  B4 08 FD 17 10 00 00 00", "", ""),
    ],
)
def test_flags(meter, status, records, faults, states):
    telegram = umbus.decode(reply(records, status=status, **meter))
    assert telegram.faults == faults.split()
    assert sorted(telegram.flags) == sorted(f"{faults} {states}".split())


@pytest.mark.parametrize(
    "block, details",
    [
        ("01 04 00 10 C0", ("4.01", "normal", "g2", True, "flow", False)),
        ("01 04 00 08 20", ("4.01", "previous_month", "g4", False, "return", True)),
        ("61 02 00 00 0A", ("2.61", None, None, False, "return", False)),
        ("1B CD E0 00 FF 09", (None, "eeprom", "g4", None, None, None)),
        ("00 30 30 3C 39 30 0A", (None, "info", "g4", None, None, None)),
        ("01 04", (None,) * 6),
    ],
)
def test_landis_gyr_details(block, details):
    telegram = umbus.decode(reply("0F" + block, **LANDIS_GYR))
    names = ("firmware", "mode", "output", "user_lock", "mounting_side", "automatic_baud_rate")
    assert tuple(map(telegram.details.get, names)) == details
    assert telegram.flags == []


def test_values_that_a_profile_reads_its_own_way():
    assert only_record("42 6C 01 01", **LANDIS_GYR).value_text() == "XXXX-01-01"
    assert only_record("02 7F 00 80", **DANFOSS).value_json() == "32768"
    assert only_record("54 AB 6D 03 0F B7 26", **DANFOSS).value_text() == "2021-06-23T15:03"
    assert only_record("01 FD 6D 01", **DANFOSS).value_text() == "86400"


@pytest.mark.parametrize("change", [{"version": 0x70}, {"medium": 7}])
@pytest.mark.parametrize("meter", [ZENNER, LANDIS_GYR, DANFOSS, PLO, ZPM])
def test_another_model_of_the_maker_is_left_to_the_standard(meter, change):
    records = "01 04 01  01 04 01  41 06 01  02 FD 17 FF 00  0F FF 00"
    telegram = umbus.decode(reply(records, status=0x20, **meter | change))
    found = [record.key for record in telegram.records]
    assert found == ["energy", "energy_2", "energy_storage_1", "error_flags"]
    assert (telegram.flags, telegram.details) == (["vendor_bit_5", "error_flags"], {})


def test_timing_needs():
    zenner = Target(1, manufacturer="ZR_").need
    assert zenner("REPLY_WINDOW_MS") >= 500
    assert (zenner("REST_MS"), zenner("ATTEMPTS")) == (20, 4)
    assert Target(1, manufacturer="LUG").need("SETTLE_MS") == 2000
    assert Target(1, manufacturer="KAM").need("REST_MS") == 0
    assert models.find_profile("KAM") is None


def test_nothing_is_loaded_before_it_is_needed(micropython):
    report = "print(*sorted(name[6:] for name in sys.modules if name.startswith('umbus.')))"
    script = f"import sys, umbus\n{report}\numbus.decode({reply('01 13 01', **ZPM)!r})\n{report}"
    before, after = (set(line.split()) for line in micropython(script).splitlines())
    decoding = {"decoding", "decoding.frame", "decoding.layout", "decoding.values"}
    assert before == {"cache", "errors", "records"} | decoding
    # The analysis and the profile have come and gone.
    assert after - before == {"decoding.structure", "decoding.flags"}


def test_a_profile_with_functions_of_its_own(monkeypatch):
    profile = Profile(
        media=("heat_return",),
        signs="\npower 5\n",
        block_bits="\n1 door_open\n",
        read_block=lambda block: (sum(block), {"size": len(block)}),
        correct=lambda key, text: text + "0" if key == "power" else text,
    )
    monkeypatch.setattr(kamstrup, "MULTICAL", profile)
    frame = reply(
        "01 2B 05  01 2B 06  01 3E 07  0F 01 01 00", status=0x20, maker="KAM", version=8, medium=4
    )
    telegram = umbus.decode(frame)
    assert telegram.json_values() == [b"-50", b"-60", b"7"]
    assert (telegram.faults, telegram.details) == (["door_open"], {"size": 3})


def test_a_profile_refuses_an_unknown_argument():
    with pytest.raises(TypeError, match="no lables"):
        Profile(media=("water",), lables="")
