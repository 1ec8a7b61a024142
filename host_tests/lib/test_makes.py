"""Labels, faults, corrected values and derived records, for each make, from bytes made up here."""

import random

import pytest

import umbus
from support.replies import json_under_micropython, only_record, parse_json, reply
from umbus import meters, models
from umbus.meters.profile import Profile
from umbus_logger.billing.totals import is_counter, totals_in


def meter(maker, version, medium):
    return {"maker": maker, "version": version, "medium": medium}


WATER, POWER, HEAT, COOLING, COMBINED = (meter("ACM", 1, medium) for medium in (7, 2, 4, 10, 13))
ABB = meter("ABB", 0x20, 2)
AXIOMA = meter("AXI", 0x0C, 4)
C5 = meter("ZRI", 0x88, 13)
DANFOSS = meter("DFS", 0x0B, 4)
EM340 = meter("GAV", 0xC7, 2)
GAVAZZI_5A = meter("GAV", 0x5A, 2)
IME = meter("IME", 0x66, 2)
INEPRO = meter("INM", 1, 2)
KAMSTRUP = meter("KAM", 0x35, 4)
MULTICAL_302 = meter("KAM", 0x30, 4)
PLO = meter("PLO", 2, 4)
SAIA = meter("SBC", 0x16, 2)
SCHNEIDER = meter("SEC", 0x15, 2)
SENSOSTAR = meter("EFE", 0, 13)
SHARKY = meter("HYD", 0x2F, 13)
T230 = meter("LUG", 7, 4)
UH50 = meter("LUG", 4, 4)
WR5 = meter("SIE", 1, 4)

# The meter, a header, and the record's label, unit and whether it is current.
NAMES = [
    (WATER, "01 13", "Volume", "m³", True),
    (WATER, "41 13", "Volume at due date", "m³", False),
    (WATER, "41 3B", "Volume flow (storage 1)", "m³/h", False),
    (WATER, "91 62 3B", "Volume flow maximum (subunit 1) tariff 2 (storage 4)", "m³/h", False),
    (WATER, "01 93 21", "Volume per min", "m³/min", True),
    (WATER, "01 93 FF 01", "Volume (manufacturer's code 01)", "m³", True),
    (WATER, "01 FF 0A", "Manufacturer's value 0A", "", True),
    (WATER, "01 74", "Update time", "s", True),
    (WATER, "01 FD 24", "Storage period", "s", True),
    (POWER, "01 FD C9 FF 02", "Voltage L2", "V", True),
    (POWER, "01 FD C9 FF 83 00", "Voltage L3", "V", True),
    (POWER, "01 FD C9 FC 05", "Voltage L1-L2", "V", True),
    (POWER, "01 86 3C", "Energy exported", "kWh", True),
    (HEAT, "01 06", "Energy", "kWh", True),
    (COOLING, "01 06", "Cooling energy", "kWh", True),
    (COMBINED, "41 86 3C", "Cooling energy at due date", "kWh", False),
    (UH50, "D1 10 2D", "Power maximum previous year", "W", False),
    (ABB, "81 60 86 00", "Energy exported tariff 2", "kWh", True),
    (ABB, "81 C0 40 86 FF 82 00", "Reactive energy exported L2", "kvarh", True),
    (ABB, "81 C0 80 40 06", "Apparent energy exported", "kVAh", True),
    (ABB, "81 80 C0 40 06", "Net energy", "kWh", True),
    (ABB, "81 80 80 80 40 06", "Net apparent energy", "kVAh", True),
    (ABB, "91 80 40 2B", "Reactive power maximum", "var", True),
    (ABB, "01 FD C9 FF 86 00", "Voltage L3-L2", "V", True),
    (SCHNEIDER, "81 40 86 FF 09", "Reactive energy exported", "kvarh", True),
    (SCHNEIDER, "81 80 40 2B", "Apparent power", "VA", True),
    (SCHNEIDER | {"version": 0x11}, "81 40 2B", "Reactive power", "var", True),
    (meter("ABB", 2, 2), "81 A0 40 84 00", "Reactive energy tariff 2", "kvarh", True),
    (meter("IME", 0x1D, 2), "81 80 40 AB FF 01", "Reactive power L1", "var", True),
    (meter("JAN", 9, 2), "81 50 04", "Reactive energy tariff 1", "kvarh", True),
    (meter("JAN", 9, 2), "81 C0 C0 40 2B", "Apparent power", "VA", True),
    (meter("JAN", 9, 2), "81 40 2B", "Power (subunit 1)", "W", True),
    (meter("AXI", 0x10, 7), "01 FD 74", "Battery left", "%", True),
    (SAIA, "81 21 06", "Partial energy tariff 2", "kWh", True),
    (meter("FIN", 9, 2), "81 40 AB FF 00", "Reactive power total", "var", True),
    (meter("ELT", 1, 2), "81 40 AB FF 03", "Reactive power L3", "var", True),
    (meter("EMU", 0x10, 2), "81 90 40 06", "Reactive energy tariff 1", "kvarh", True),
    (meter("TIP", 2, 2), "81 80 40 AB FC 02", "Apparent power L2", "VA", True),
    (EM340, "81 C0 80 40 06", "Energy exported", "kWh", True),
    (EM340, "81 80 40 FD 49", "Voltage L2", "V", True),
    (EM340, "81 40 FD BA 73", "Power factor L1", "", True),
    (meter("PAD", 1, 2), "01 2B", "Power total", "W", True),
    (meter("PAD", 1, 4), "01 2B", "Power", "W", True),
    (KAMSTRUP, "01 86 FF 02", "Cooling energy", "kWh", True),
    (KAMSTRUP, "C1 80 40 13", "Volume pulse input B at due date", "m³", False),
    (SHARKY, "81 10 06", "Cooling energy", "kWh", True),
    (SHARKY | {"medium": 4}, "81 10 06", "Energy tariff 1", "kWh", True),
    (SHARKY, "09 A6 18", "Fault time", "s", True),
    (SENSOSTAR, "C1 10 06", "Cooling energy at due date", "kWh", False),
    (SENSOSTAR, "81 02 13", "Volume monthly value (storage 4)", "m³", False),
    (C5, "C1 90 01 06", "Cooling energy previous month 2", "kWh", False),
    (AXIOMA, "81 08 86 3C", "Cooling energy at month end", "kWh", False),
    (T230, "D1 10 2D", "Power maximum previous year", "W", False),
    (WR5, "F1 01 22", "Fault time previous month 2", "s", False),
    (meter("ACW", 0x14, 7), "01 93 7F", "Backflow volume", "m³", True),
    (meter("LGB", 0x40, 3), "41 13", "Volume", "m³", True),
    (meter("EMH", 0, 2), "C1 00 2B", "Power", "W", True),
    (meter("EMH", 9, 2), "41 2B", "Power", "W", True),
    (meter("EMH", 0, 2), "81 03 2B", "Power L3", "W", True),
    (meter("EMH", 0, 2), "41 06", "Energy at due date", "kWh", False),
    (meter("NZR", 1, 2), "81 02 FD 49", "Voltage L2", "V", True),
    (INEPRO, "C1 01 2B", "Power L3", "W", True),
]

# The meter, a record, and the derived one's key, label, value and unit.
DERIVED = [
    (ABB, "0A FF D9 00 98 49", "frequency", "Frequency", "49.98", "Hz"),
    (ABB, "02 FF E0 FF 82 00 0C FE", "power_factor_l2", "Power factor L2", "-0.5", ""),
    (ABB, "02 FF E0 15 00 00", "power_factor", "Power factor", None, ""),
    (SCHNEIDER, "05 FF 0B 00 00 48 42", "frequency", "Frequency", "50", "Hz"),
    (GAVAZZI_5A, "82 40 FF 07 0F 00", "apparent_power_l1", "Apparent power L1", "1.5", "VA"),
    (GAVAZZI_5A, "82 80 40 FF 13 E8 03", "current_l2", "Current L2", "1", "A"),
    (IME, "81 90 10 FF 80 87 3C 07", "energy_backward", "Energy exported", "70", "kWh"),
    (IME, "81 90 20 FF 88 48 07", "voltage_l2_l3", "Voltage L2-L3", "0.7", "V"),
    (IME, "81 20 FF 85 2D 07", "reactive_power_tariff_2", "Reactive power tariff 2", "700", "var"),
    (INEPRO, "A9 01 04 25", "energy_backward_l2", "Energy exported L2", "0.25", "kWh"),
]

# The meter, its status byte, a record, and the value.
VALUES = [
    (PLO, 0x20, "0A 2B 34 12", "-1234"),
    (PLO, 0x40, "0A 2B 34 12", "1234"),
    (PLO, 0x40, "0A 3B 00 00", "0"),
    (UH50, 0x80, "0A 62 34 00", "-3.4"),
    (UH50, 0x80, "0A 62 34 F0", "-3.4"),
    (UH50, 0xE0, "9A 10 2B 34 12", "1234"),
    (UH50, 0xE0, "0A 06 34 12", "1234"),
    (HEAT, 0xE0, "0A 2B 34 12", "1234"),
    (WATER, 0, "04 13 FE FE FE FE", None),
    (WATER, 0, "46 13 FE FE FE FE FE FE", None),
    (WATER, 0, "45 13 FE FE FE FE", None),
    (WATER, 0, "44 13 FF FF FF FF", None),
    (WATER, 0, "44 13 FF FF FF 7F", None),
    (WATER, 0, "04 13 FF FF FF FF", "-0.001"),
    (WATER, 0, "44 13 FE FF FF FF", "-0.002"),
    (HEAT, 0, "42 61 FE FE", "-2.58"),
    (DANFOSS, 0, "42 EC 7E 1D 02", "XXXX-02-29"),
    (DANFOSS, 0, "42 EC 7E 1E 36", "2024-06-30"),
    (DANFOSS, 0, "82 08 EC 7E 1F 00", "XXXX-XX-31"),
    (DANFOSS, 0, "82 08 EC 7E 00 00", None),
    (DANFOSS, 0, "82 08 EC 7E FF FF", None),
    (T230, 0, "C4 8F 0F 6D 00 06 05 01", "XXXX-XX-05T06:00"),
    (T230, 0, "C4 8F 0F 6D 80 06 05 01", None),
    (WR5, 0, "42 6C 01 07", "XXXX-07-01"),
    (DANFOSS, 0, "01 FF 09 C8", "200"),
    (KAMSTRUP, 0, "02 FF 22 00 80", "32768"),
    (POWER, 0, "0E 6D 59 58 23 29 02 24", "2024-02-29T23:58:59"),
    (POWER, 0, "0E 6D 59 58 23 29 02 23", None),
    (POWER, 0, "0E 6D 5A 58 23 28 02 24", None),
    (POWER, 0, "0E 6D 00 00 00 00 00 00", None),
    (ABB, 0, "02 AB FF 81 15 00 00", None),
    (meter("AXI", 0x20, 7), 0, "01 FD 74 5A", "90"),
    (SHARKY, 0, "0A A6 18 02 00", "7200"),
    (HEAT, 0, "0A A6 18 02 00", None),
]

# The meter, records, and the faults and other flags.
FAULTS = [
    (WATER, "02 FD 17 00 01", "error_flags", ""),
    (WATER, "02 FD 17 00 00", "", ""),
    (WATER, "42 FD 17 01 00  82 01 FD 17 01 00", "", ""),
    (WATER, "B7 40 FD 97 00 00 00 00 00 00 00 00 80", "error_flags", ""),
    (WATER, "09 FD 17 12", "error_flags", ""),
    (WATER, "01 FD 97 15 01  01 FD 18 FF", "", ""),
    (DANFOSS, "34 FD 17 01 10 00 00", "error_flags", "flow_below_minimum"),
    (meter("ZR_", 0x60, 4), "0B FD 17 00 00 01", "error_number", ""),
    (KAMSTRUP, "04 FF 22 02 04 00 80", "battery_low flow_sensor_weak_signal leak_in", ""),
    (KAMSTRUP, "02 FF 22 04 00  01 FF 21 01", "external_alarm", ""),
    (SCHNEIDER, "03 FD 17 41 00 00", "clock_not_set error_flags", ""),
    (KAMSTRUP, "02 FD 17 00 02  44 FF 22 01 00 00 00", "burst", ""),
    (meter("KAM", 0x33, 2), "01 FD 17 40", "frequency_error", ""),
    (ABB, "01 FF A9 00 04  01 FF A8 00 01  01 FF A6 00 00", "alarm_flags", "information_flags"),
    (SENSOSTAR, "01 FD 17 84", "temperature_sensor_2_open battery_low", ""),
    (AXIOMA, "34 FD 17 00 04 00 00", "flow_sensor_empty", ""),
    (C5, "02 FD 17 03 04", "battery_expired flow_sensor_dry battery_low", ""),
    (C5, "02 FD 17 FF FF", "error_flags", ""),
]


@pytest.mark.parametrize("sender, header, label, unit, current", NAMES)
def test_labels_and_units(sender, header, label, unit, current):
    record = only_record(header + "01", **sender)
    assert (record.label, record.unit, record.current) == (label, unit, current)
    if sender != UH50 and label != "Fault time":
        assert record.key == only_record(header + "01", medium=sender["medium"]).key


def test_a_reactive_value_is_another_quantity():
    assert only_record("81 80 40 06 01", **ABB).quantity == "reactive_energy"


@pytest.mark.parametrize("sender, record, key, label, value, unit", DERIVED)
def test_derived_records(sender, record, key, label, value, unit):
    telegram = umbus.decode(reply(record + "01 FD 64 07", **sender))
    bare, last, derived = parse_json(telegram.to_json())["records"]
    assert (bare["label"], last["value"], "from" in bare) == (label + " (raw)", 7, False)
    assert (derived["key"], derived["from"], derived["label"]) == (key, bare["key"], label)
    assert (derived["unit"], derived["function"]) == (unit, "instantaneous")
    assert telegram.record(2).value_text() == value
    assert (telegram.keys[2], telegram.units[2], telegram.current[2]) == (key.encode(), unit, True)
    assert telegram.layout.starts[2] == telegram.layout.starts[0]


def test_a_scale_that_does_not_fit_its_quantity_derives_nothing():
    assert len(umbus.decode(reply("01 FF 80 AB 3B 07  01 FF 00 07", **IME)).keys) == 2


@pytest.mark.parametrize("sender", [KAMSTRUP, MULTICAL_302])
@pytest.mark.parametrize("e8, e9", [("FF 07", "FF 08"), ("EE FF 07", "EE FF 08")])
@pytest.mark.parametrize(
    "volume, sums",
    [("13", "9.5 4.5"), ("14", "95 45"), ("15", "950 450"), ("16", "9500 4500"), ("3B", "")],
)
def test_kamstrups_e8_and_e9_follow_the_step_of_the_volume(sender, e8, e9, volume, sums):
    """100 steps of volume at 95 °C and 45 °C. A pulse input has a step of its own."""
    records = f"01 {e8} 5F  01 {volume} 64  81 40 12 01  01 {e9} 2D"
    telegram = umbus.decode(reply(records, **sender))
    derived = [(record.key, record.value_text()) for record in telegram.records[4:]]
    assert derived == list(zip(["energy_e8", "energy_e9"], sums.split()))


@pytest.mark.parametrize("vifs", ["FF 21", "FF 22", "FD 17"])
def test_a_multical_302_has_its_own_info_code(vifs):
    telegram = umbus.decode(reply(f"01 {vifs} D2", **MULTICAL_302))
    assert telegram.faults == ["reverse_flow", "flow_sensor_air", "battery_low", "error_flags"]


@pytest.mark.parametrize(
    "status, faults",
    [
        (0x70, "temporary_error flow_sensor_air"),
        (0x50, "temporary_error temperature_sensor_error"),
        (0x85, "power_low battery_low"),
        (0x28, "permanent_error flow_sensor_error"),
        (0x30, "temporary_error"),
    ],
)
@pytest.mark.parametrize("sender", [SHARKY, meter("ELS", 0x2F, 4)])
def test_a_sharkys_status_byte_is_a_code(sender, status, faults):
    assert umbus.decode(reply("01 06 01", status=status, **sender)).faults == faults.split()


@pytest.mark.parametrize(
    "sender, total, others",
    [
        (SAIA, "89 10 04", ["89 11 04", "89 21 05"]),
        (ABB, "09 84 00", ["09 84 FF F2 00", "89 C0 40 85 FF F2 00"]),
        (SCHNEIDER, "01 03", ["01 83 FF 0D", "81 40 83 FF 0D", "05 03 00 00 00"]),
        (EM340, "01 05", ["81 80 80 40 05", "81 80 80 40 FB 82 75"]),
        (IME, "81 90 10 FF 80 84 3B", ["81 A0 10 FF 80 84 3B", "81 A0 10 FF 81 84 3C"]),
        (KAMSTRUP, "01 06", ["01 EE FF 07"]),
    ],
)
def test_a_resettable_counter_or_a_copy_is_present_but_not_billed(sender, total, others):
    for header in others:
        telegram = umbus.decode(reply(f"{total} 05 {header} 01", **sender))
        counters = [at for at in range(len(telegram.keys)) if is_counter(telegram, at)]
        assert len(counters) == 2 and all(telegram.current)
        assert totals_in(telegram) == counters[:1]


def test_a_readout_numbers_labels_and_sources_as_it_does_keys():
    frame = reply("02 FF E0 15 00 00", **ABB)
    _, page = umbus.decode_each([frame, frame])
    assert page.labels() == ["Power factor (raw) (2)", "Power factor (2)"]
    assert parse_json(page.to_json())["records"][1]["from"] == "vendor_e015_2"
    readout = umbus.decode_readout([frame, frame])
    assert readout.labels()[1:3] == ["Power factor", "Power factor (raw) (2)"]
    assert readout.error_of(3) == "meter reports 15 no_data"


def test_only_eastrons_first_power_is_the_total():
    telegram = umbus.decode(reply("01 2B 01" * 3, **meter("PAD", 1, 2)))
    assert telegram.labels() == ["Power total", "Power (2)", "Power (3)"]


@pytest.mark.parametrize("sender, status, record, value", VALUES)
def test_values(sender, status, record, value):
    assert only_record(record, status=status, **sender).value_text() == value


def test_only_schneiders_real_energies_are_in_kwh():
    real = " 00 00 20 40 "  # 2.5
    records = "02 03 C4 09" + real.join(["05 03", "85 40 83 FF 09", "85 20 03", "05 2B", ""])
    assert umbus.decode(reply(records, **SCHNEIDER)).json_values() == [b"2.5"] * 5
    assert only_record("05 03" + real, **POWER).value_text() == "0.0025"


def test_a_sign_does_not_outlast_its_telegram():
    frames = [reply("09 2B 05", status=status, **PLO) for status in (0, 0x20, 0)]
    assert [umbus.decode(frame).json_value(0) for frame in frames] == [b"5", b"-5", b"5"]


@pytest.mark.parametrize("sender, records, faults, states", FAULTS)
def test_faults(sender, records, faults, states):
    found = parse_json(umbus.decode(reply(records, **sender)).to_json())
    assert found["faults"] == faults.split()
    assert sorted(found["flags"]) == sorted(f"{faults} {states}".split())


@pytest.mark.parametrize("maker", ["ZPM", "PLO"])
@pytest.mark.parametrize("version, medium", [(1, 0x0C), (3, 4), (2, 0x0A)])
def test_a_neighbouring_model_keeps_its_cooling_total(maker, version, medium):
    telegram = umbus.decode(reply("09 06 01  09 06 02", **meter(maker, version, medium)))
    assert telegram.keys == (b"cooling_energy", b"energy")
    assert telegram.labels() == ["Cooling energy", "Heat energy"]


@pytest.mark.parametrize("mode", [mode for mode in range(1, 32) if mode != 5])
def test_ciphertext_gives_no_values_in_any_mode(mode):
    chance = random.Random(mode)
    for _ in range(40):
        telegram = umbus.decode(reply(chance.randbytes(32).hex(), configuration=f"20 {mode:02X}"))
        assert (telegram.keys, telegram.error) == ((), f"encrypted in unsupported mode {mode}")


def test_a_reserved_mode_before_plain_records_is_junk():
    assert only_record("02 13 39 30", configuration="34 12").value_text() == "12.345"


def test_every_listed_model_has_its_module():
    for line in models.MODELS.strip().splitlines():
        maker, name, *versions = line.split()
        for version in versions or ["FE"]:
            module, _, constant = name.partition(".")
            found = models.find_profile(maker, int(version, 16))
            assert found is getattr(getattr(meters, module), constant or "PROFILE")
            assert isinstance(found, Profile)
    assert models.find_profile("ABB", 8) is models.find_profile(None) is None


def test_micropython_gives_the_same_bytes(micropython, tmp_path):
    frames = [reply(header + "01", **sender) for sender, header, *_ in NAMES]
    frames += [reply(records, **sender) for sender, records, *_ in DERIVED + FAULTS]
    frames += [reply(record, status=status, **sender) for sender, status, record, _ in VALUES]
    found = json_under_micropython(micropython, tmp_path, frames)
    assert found == [umbus.decode(frame).to_json() for frame in frames]


def test_labels_and_records_need_no_code_tables(micropython):
    script = f"""
import sys, umbus
telegram = umbus.decode({reply("81 80 40 2B 01", **ABB)!r})
umbus.forget_tables()
before = set(sys.modules)
print(*telegram.labels(), set(sys.modules) == before)
print(telegram.record(0).quantity, *sorted(set(sys.modules) - before))
"""
    assert micropython(script) == "Reactive power True\nreactive_power umbus.decoding.record\n"
