"""The UH50's commands, against the bytes that its document prints."""

import asyncio
import contextlib

import pytest

from support.virtual_bus import Rig
from umbus import commands
from umbus.commands import RefusedError, landis_gyr
from umbus.commands.readout import preparation, record_names, undo_preparation
from umbus.link import BusError
from umbus.master import Target
from umbus_tools.simulator import LandisGyrMeter, ZpmMeter


def collect(rig, command, *args):
    """The result of a command, and what it handed over."""
    pieces = []
    return rig.do(command, 45, *args, lambda piece, *_: pieces.append(piece)), pieces


@pytest.mark.parametrize(
    ("command", "value", "payload", "before", "after", "confirmed"),
    [
        (landis_gyr.set_mode, "fast", "51 0F A1", {}, {"fast": True}, True),
        (landis_gyr.set_mode, "fast", "51 0F A1", {"output": 1}, {"fast": True}, True),
        (landis_gyr.set_mode, "fast", "51 0F A1", {"output": 2}, {"fast": True}, False),
        (landis_gyr.set_mode, "normal", "51 0F A0", {"fast": True}, {"fast": False}, True),
        (landis_gyr.set_output, "g4", "51 01 FD 8B 00 00", {"output": 2}, {"output": 0}, True),
        (landis_gyr.set_output, "g2", "51 01 FD 8B 00 01", {}, {"output": 1}, True),
        (landis_gyr.set_output, "fixed", "51 01 FD 8B 00 02", {}, {"output": 2}, True),
        (landis_gyr.set_automatic_baud_rate, False, "51 0F A5", {}, {"auto_baud": False}, True),
        (
            landis_gyr.set_automatic_baud_rate,
            True,
            "51 0F A4",
            {"auto_baud": False},
            {"auto_baud": True},
            True,
        ),
        (
            landis_gyr.unlock,
            b"\x12\x34\x56\x78",
            "51 0F 12 34 56 78",
            {"locked": True},
            {"locked": False},
            True,
        ),
        (landis_gyr.set_tariff, 3, "51 0F B3", {}, {"tariff": 3}, False),
        (landis_gyr.set_tariff, 0, "51 0F B0", {"tariff": 1}, {"tariff": 0}, False),
        (
            landis_gyr.set_tariff_times,
            [(1, 6, 0), (3, 22, 30)],
            "51 C4 20 FD 30 00 26 E0 FF C4 80 10 FD 30 1E 36 E0 FF",
            {},
            {},
            False,
        ),
        (
            landis_gyr.set_tariff_times,
            [(0, 6, 0), (2, 22, 30)],
            "51 44 FD 30 00 26 E0 FF C4 30 FD 30 1E 36 E0 FF",
            {},
            {},
            False,
        ),
    ],
)
def test_settings(command, value, payload, before, after, confirmed):
    meter = LandisGyrMeter(45, **before)
    rig = Rig(meter)
    assert rig.do(command, 45, value) is confirmed
    assert rig.payloads() == [payload]
    assert {name: getattr(meter, name) for name in after} == after
    rig.read_out(Target(45, attempts=1))  # its two seconds have been waited for


def test_the_lock_blocks_settings_and_needs_the_right_key():
    meter = LandisGyrMeter(45)
    rig = Rig(meter)
    assert rig.do(landis_gyr.lock, 45) and rig.payloads() == ["51 0F A2"]
    with pytest.raises(RefusedError, match="locked"):
        rig.do(landis_gyr.set_mode, 45, "fast")
    with pytest.raises(RefusedError, match="user lock"):
        collect(rig, landis_gyr.read_months, 1, 1)
    with pytest.raises(RefusedError, match="^the meter is still locked; is the key right.$"):
        rig.do(landis_gyr.unlock, 45, b"wrong")


def test_the_other_clock_form():
    rig = Rig(LandisGyrMeter(45))
    assert rig.do(commands.set_clock, 45, (2011, 9, 1, 13, 42), with_action=True)
    assert rig.payloads() == ["51 04 ED 00 2A 2D 61 19"]


def test_another_make_gets_no_vendor_command():
    rig = Rig(ZpmMeter(45))
    with pytest.raises(RefusedError, match="ZPM"):
        rig.do(landis_gyr.lock, 45)
    assert not rig.payloads()


def test_every_name_selects_something_and_the_pool_has_64_values():
    meter = LandisGyrMeter(45)
    rig, singles = Rig(meter), set()
    for name in record_names("landis_gyr").keys() - {"all", "none"}:
        rig.read_out(Target(45, prepare=preparation(None, [f"landis_gyr.{name}"])))
        assert meter.selection, name
        if not name.startswith(("all_", "energy_and")):
            singles.update(meter.selection)
    assert singles == set(range(61, 125))


def test_a_selection_is_undone_without_leaving_fast_mode():
    meter = LandisGyrMeter(45, fast=True)
    rig = Rig(meter)
    target = Target(45, prepare=preparation(None, ["landis_gyr.error_flags", "landis_gyr.energy"]))
    assert rig.read_out(target)[0][25:30] == bytes.fromhex("02FD170000")
    assert rig.payloads()[0] == "51 08 FD 17 08 06"
    rig.do(undo_preparation, target)
    assert meter.fast and meter.selection is None


@pytest.mark.parametrize(
    "options", [{}, {"fast": True}, {"output": 1, "fast": True}, {"output": 2}]
)
def test_all_sixty_months_and_back_to_the_mode_before(options):
    meter = LandisGyrMeter(45, stored_months=60, **options)
    rig = Rig(meter)
    _, frames = collect(rig, landis_gyr.read_months, 1, 99)
    assert len(frames) == 60
    assert (frames[0][1], frames[0][19:22].hex()) == (0xA0, "9a115a")
    assert (frames[39][1], frames[39][19:23].hex()) == (0xB2, "da94015a")
    assert (rig.payloads()[0], *rig.payloads()[-2:]) == ("51 0F A8 01", "51 0F A8 3C", "51 0F AF")
    assert not meter.special and meter.fast == options.get("fast", False)


def test_months_end_at_the_first_empty_one():
    _, frames = collect(Rig(LandisGyrMeter(45, stored_months=4)), landis_gyr.read_months, 3, 12)
    assert len(frames) == 2


def test_a_month_other_than_the_one_asked_for_is_refused():
    class Stuck(LandisGyrMeter):
        def _month(self, month):
            return super()._month(1)

    meter = Stuck(45)
    with pytest.raises(RefusedError, match="asked for"):
        collect(Rig(meter), landis_gyr.read_months, 1, 2)
    assert not meter.special


@pytest.mark.parametrize("after", range(2, 12))
def test_the_mode_is_restored_wherever_the_bus_fails(after):
    meter = LandisGyrMeter(45)
    meter.faults.extend([""] * after + ["garbage"] * 6)
    with contextlib.suppress(BusError):
        collect(Rig(meter), landis_gyr.read_months, 1, 2)
    assert not meter.special


def test_the_mode_is_restored_after_cancellation():
    def cancel(frame):
        raise asyncio.CancelledError

    meter = LandisGyrMeter(45)
    with pytest.raises(asyncio.CancelledError):
        Rig(meter).do(landis_gyr.read_months, 45, 1, 5, cancel)
    assert not meter.special


def test_a_meter_that_cannot_be_restored_is_reported():
    meter = LandisGyrMeter(45)
    with pytest.raises(RefusedError, match="still be in a special mode"):
        Rig(meter).do(landis_gyr.read_months, 45, 1, 5, lambda _: setattr(meter, "deaf", True))


def test_info_telegram_of_the_logbook():
    rig = Rig(LandisGyrMeter(45))
    info = rig.do(landis_gyr.read_info, 45, "logbook")
    assert rig.payloads()[0] == "51 0F AA 00"
    assert list(info.values()) == [
        *(0xC90, 0xCDF, 0xC60, 0xC87, 0x800, 0x884, 0x890, 0xB2F, 0xB30, 0xBF7, 0x01, 0x20)
    ]
    assert (info["ring_buffer_end"], info["eeprom_type"]) == (0xBF7, 0x20)


def test_info_telegram_of_an_archive_with_more_fields_than_documented():
    block = b"05:38&0?>;?&0000&0314&01050;0<0>0?090:&08&03&0<&00&0&0&0&0&0&1&7&x"
    info = landis_gyr.parse_info(bytes(19) + b"\x0f\x01" + block + b"\x0a\x00\x16")
    assert (info["start"], info["end"], info["current_pointer"]) == (0x5A38, 0xFEBF, 0x314)
    assert info["channel_sources"] == [1, 5, 11, 12, 14, 15, 9, 10]
    assert (info["channels"], info["volume_unit"], info["volume_register"]) == (8, 12, 1)
    assert (info["field_16"], info["field_17"]) == (7, "x")


def test_the_eeprom_is_read_in_blocks_of_228_bytes():
    meter = LandisGyrMeter(45)
    rig = Rig(meter)
    _, blocks = collect(rig, landis_gyr.read_eeprom, 0x1BCDE, 457)
    assert b"".join(blocks) == meter.eeprom[0x1BCDE : 0x1BCDE + 457]
    assert list(dict.fromkeys(rig.payloads())) == [
        "51 0F A9 1B CD E0 E3",
        "51 0F A9 1B DC 20 E3",
        "51 0F A9 1B EA 60 00",
        "51 0F AF",
    ]


@pytest.mark.parametrize(
    ("archive", "start", "end"), [("logbook", 0x800, 0xBF7), ("hours", 0x5A38, 0xFEBF)]
)
def test_archives_are_fetched_whole(archive, start, end):
    meter = LandisGyrMeter(45)
    info, blocks = collect(Rig(meter), landis_gyr.read_archive, archive)
    assert (info["start"], b"".join(blocks)) == (start, meter.eeprom[start : end + 1])
    assert not meter.special
