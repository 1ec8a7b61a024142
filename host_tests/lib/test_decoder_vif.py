"""VIFs and VIFEs: against the standard, and every code against two other decoders."""

from decimal import Decimal

import meterbus
import pymbusparser
import pytest

import umbus
from support.replies import only_record, reply

SEVEN = "07 00"


@pytest.mark.parametrize(
    "vifs, key, value, unit",
    [
        ("03", "energy", "0.007", "kWh"),
        ("0F", "energy", "70", "MJ"),
        ("13", "volume", "0.007", "m³"),
        ("1F", "mass", "70000", "kg"),
        ("21", "on_time", "420", "s"),
        ("27", "operating_time", "604800", "s"),
        ("2E", "power", "7000", "W"),
        ("36", "power", "7", "MJ/h"),
        ("47", "volume_flow", "420", "m³/h"),
        ("4F", "volume_flow", "252", "m³/h"),
        ("53", "mass_flow", "7", "kg/h"),
        ("5B", "flow_temperature", "7", "°C"),
        ("5C", "return_temperature", "0.007", "°C"),
        ("62", "temperature_difference", "0.7", "K"),
        ("65", "external_temperature", "0.07", "°C"),
        ("6B", "pressure", "7", "bar"),
        ("6E", "hca_units", "7", ""),
        ("73", "averaging_time", "604800", "s"),
        ("74", "update_time", "7", "s"),
        ("FB 01", "energy", "7000", "kWh"),
        ("FB 03", "reactive_energy", "70", "kvarh"),
        ("FB 09", "energy", "7000", "MJ"),
        ("FB 0C", "energy", "0.7", "Mcal"),
        ("FB 19", "mass", "7000000", "kg"),
        ("FB 23", "volume", "7", "gal"),
        ("FB 25", "volume_flow", "420", "gal/h"),
        ("FB 31", "power", "7000", "MJ/h"),
        ("FB 37", "apparent_power", "7000", "VA"),
        ("FB 63", "temperature_difference", "7", "°F"),
        ("FB 69", "hca_kq", "7", "W"),
        ("FB 6E", "hca_kd", "0.001708984375", ""),
        ("FB 79", "max_power_sum", "0.07", "W"),
        ("FD 0F", "software_version", "7", ""),
        ("FD 28", "storage_period", "7", "month"),
        ("FD 31", "tariff_duration", "420", "s"),
        ("FD 39", "tariff_period", "7", "year"),
        ("FD 3E", "send_period", "25200", "s"),
        ("FD 49", "voltage", "7", "V"),
        ("FD 59", "current", "0.007", "A"),
        ("FD 68", "since_cumulation", "25200", "s"),
        ("FD 6F", "battery_time", "7", "year"),
        ("FD 71", "rf_level", "7", "dBm"),
        ("FD 74", "battery_left", "604800", "s"),
        ("FD FD 02", "battery_left", "7", "month"),
        ("FD FD 11", "co2", "70", "ppm"),
        ("FD FD 12", "co", "7", "ppm"),
        ("FD FD 1A", "pm10", "7", "µg/m³"),
        ("FD FD 1E", "pm10_count", "700000", "1/m³"),
        ("FD FD 27", "ph", "0.7", ""),
        ("FD FD 34", "sounder_faults", "7", ""),
        ("FD FD 3B", "distance", "70", "mm"),
        ("FD FD 44", "door_state", "7", ""),
    ],
)
def test_vif(vifs, key, value, unit):
    record = only_record("02" + vifs + SEVEN)
    assert (record.key, record.quantity, record.value_text(), record.unit) == (
        key,
        key,
        value,
        unit,
    )


@pytest.mark.parametrize(
    "vifs, key, quantity, value, unit",
    [
        ("86 00", "energy", "energy", "7", "kWh"),
        ("86 F4 7D", "energy", "energy", "70", "kWh"),
        ("FB 82 75", "reactive_energy", "reactive_energy", "0.7", "kvarh"),
        ("86 3B", "energy_forward", "energy", "7", "kWh"),
        ("86 3C", "energy_backward", "energy", "7", "kWh"),
        ("AB FC 02", "power_l2", "power", "7", "W"),
        ("FD C9 FC 87 75", "voltage_l3_l1", "voltage", "0.7", "V"),
        ("93 22", "volume_per_h", "volume_per_h", "0.007", "m³/h"),
        ("93 28", "volume_per_input_0", "volume_per_input_0", "0.007", "m³/pulse"),
        ("86 2D", "energy_per_m3", "energy_per_m3", "7", "kWh/m³"),
        ("AB 37", "power_times_s_v", "power_times_s_v", "7", "W·s/V"),
        ("96 48", "volume_upper_limit", "volume_upper_limit", "7", "m³"),
        ("96 7A", "volume_offset", "volume_offset", "0.7", "m³"),
        ("96 7E", "volume_future", "volume_future", "7", "m³"),
        ("BB 41", "volume_flow_below_count", "count", "7", ""),
        ("BB 58", "volume_flow_above_first_duration", "duration", "7", "s"),
        ("C7 57", "volume_flow_below_last_duration", "duration", "604800", "s"),
        ("BB E1 77", "volume_flow_first_duration", "duration", "4200", "s"),
        ("83 3D", "energy", "energy", "7", "kBTU"),
        ("93 3D", "volume", "volume", "7", "gal"),
        ("C4 3D", "volume_flow", "volume_flow", "420", "gal/h"),
        ("DA 3D", "flow_temperature", "flow_temperature", "0.7", "°F"),
        ("7F", "vendor", "vendor", "7", ""),
        ("FF 93 15", "vendor_9315", "vendor", "7", ""),
        ("AC FF 6F", "power_vendor_6f", "power", "70", "W"),
        ("7C 03 48 52 25", "custom_rh", "custom", "7", "%RH"),
        ("7C 01 43", "custom_43", "custom", "7", "C"),
        ("7C 02 B0 22", "custom", "custom", "7", '"°'),
        ("FC 74 03 48 52 25", "custom_rh", "custom", "0.07", "%RH"),
        ("FC 03 48 52 25 74", "custom_rh", "custom", "0.07", "%RH"),
        ("FC 03 48 52 25 F4 7D", "custom_rh", "custom", "70", "%RH"),
    ],
)
def test_vife(vifs, key, quantity, value, unit):
    record = only_record("02" + vifs + SEVEN)
    found = (record.key, record.quantity, record.value_text(), record.unit)
    assert found == (key, quantity, value, unit)


@pytest.mark.parametrize("vifes", "39 42 43 46 47 4A 4B 4E 4F 6A 6B 6E 6F FC13".split())
def test_a_date_vife_replaces_the_quantity(vifes):
    record = only_record(f"94 10 DA {vifes} 32 14 7A 18")
    assert (record.quantity, record.value_text(), record.unit) == ("date", "2011-08-26T20:50", "")
    assert record.key.startswith("flow_temperature_max_")


@pytest.mark.parametrize("vife", [*range(0x01, 0x10), 0x15, 0x16, 0x17, 0x18, 0x1C])
def test_a_record_error_keeps_the_key_and_gives_no_value(vife):
    record = only_record(f"02 86 {vife:02X}" + SEVEN)
    assert (record.key, record.value_text()) == ("energy", None)
    assert f"meter reports {vife:02X}" in record.error


@pytest.mark.parametrize(
    "vifs, key",
    [
        ("6F", "vif_6f"),
        ("7B", "vif_7b"),
        ("FB 07", "vif_fb07"),
        ("FD FD 7F", "vif_fdfd7f"),
        ("BB 4C", "volume_flow_vife_4c"),
        ("BB FC 0D", "volume_flow_vife_8d"),
        ("E8 3D", "pressure_vife_3d"),
    ],
)
def test_an_unknown_code_never_passes_for_a_reading(vifs, key):
    record = only_record("02" + vifs + SEVEN)
    assert (record.key, record.quantity, record.value_text()) == (key, "unknown", None)


def test_fb_23_is_an_angle_on_an_electricity_meter():
    record = only_record("02 FB 23" + SEVEN, medium=2)
    assert (record.key, record.value_text(), record.unit) == ("phase_i_u", "0.7", "°")


def test_vifes_that_mean_different_things_give_different_keys():
    keys = {only_record(f"02 93 {vife:02X}" + SEVEN).key for vife in range(0x80)}
    # 31 codes leave the key alone: errors, scales and the like. Runs of four share a key.
    assert len(keys) == 128 - 32 + 1 - 7 * 3


# The other decoders' units, as factors to ours.
FACTORS = {
    **dict.fromkeys(("W.h", "W (reactive)h", "W (apparent)h", "MeasureUnit.WH"), "1e-3"),
    **dict.fromkeys(("J", "J.h-1", "cal", "MeasureUnit.J", "MeasureUnit.J_H"), "1e-6"),
    **dict.fromkeys(("min", "m3.min-1", "MeasureUnit.M3_MIN"), "60"),
    **dict.fromkeys(("h", "m3.s-1", "MeasureUnit.M3_S"), "3600"),
    "d": "86400",
    "t": "1000",
}


def codes(text):
    """The codes in "FB 20-22 30": a table's prefix, then codes and ranges."""
    prefix, *ranges = text.split()
    spans = [range(int(span[:2], 16), int(span[-2:], 16) + 1) for span in ranges]
    return {f"{prefix}{code:02X}".lstrip(".") for span in spans for code in span}


def from_pymbusparser(frame):
    record = pymbusparser.parse(frame, include_enrichment=False)["records"][0]
    return record["value"]["value"], record.get("unit")


def from_pymeterbus(frame):
    record = meterbus.load(frame).records[0].interpreted
    return record["value"], record["unit"]


# Each is settled by the standard.
DISAGREEMENTS = {
    from_pymbusparser: [
        "FB 22 24 25",  # lacks the gallons of 1997
        "FB 23",  # always takes the angle
        "FB 68 6A-6E",  # does not scale rating factors
        "FB 78-7B",  # adds an offset, as for the VIFEs of these numbers
        "FD 2D-2F 31-37 3D-3F 74",  # has 3A-3F at 30-35, and lacks the rest
        "FD 6F",  # hours for years
        "FDFD 11 13 15 1B-1E 27 30-32 3B",  # reads most of this table as VIFEs
        "93 20 21 30-32",  # the same value in another unit
        "93 41 49 50-67",  # keeps the VIF's scale for counts and durations
        "93 78-7B",  # adds a constant, where the data is the offset itself
    ],
    from_pymeterbus: [
        "FB 03 05 06 0C 0E 0F 15-17 2A-2E 35-37 68 6A-6E",  # lacks the codes of later editions
        "FB 08 09 24 25",  # the same value in another unit
        "FB 79",  # 10^-3 for 10^-2
        "FD 28 29 38 39 6A 6B 6E 6F",  # makes seconds of months and years
        "FD 3D-3F 71 74",  # lacks the codes of later editions, and rescales dBm
        "FDFD 11 13 15 1B-1E 27 3B",  # lacks the table
        "93 3D 41 49 50-67 70-75 77-7A 7D",  # applies no VIFE
    ],
}


@pytest.mark.parametrize("other", DISAGREEMENTS)
def test_every_numeric_code_against_another_decoder(other):
    differing, compared = set(), 0
    for vifs in set().union(
        *(codes(f"{p} 00-7F") for p in (".", "FB", "FD", "FDFD", "93", "93FC"))
    ):
        frame = reply(f"04 {vifs} 87 D6 12 00")
        ours = umbus.decode(frame).records
        if not (ours and ours[0].is_number):
            continue
        compared += 1
        try:
            value, unit = other(frame)
            ratio = Decimal(value) * Decimal(FACTORS.get(unit, 1)) / Decimal(ours[0].value_text())
        except (ArithmeticError, KeyError, TypeError, ValueError):
            ratio = 0
        if abs(ratio - 1) > Decimal("1e-9"):
            differing.add(vifs)
    assert compared > 450
    assert differing == set().union(*map(codes, DISAGREEMENTS[other]))
