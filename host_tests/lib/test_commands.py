"""The generic, Zenner and Danfoss commands, against the bytes that the documents print."""

from datetime import datetime

import pytest

from support.virtual_bus import Rig
from umbus import commands
from umbus.commands import RefusedError, danfoss
from umbus.commands.readout import preparation, record_names, undo_preparation
from umbus.link import BusError
from umbus.master import Target
from umbus_tools.simulator import (
    DanfossMeter,
    GasMeter,
    HeatMeter,
    LandisGyrMeter,
    Meter,
    PloMeter,
    ZennerMeter,
    ZpmMeter,
    demo_meters,
)

MOMENT = (2011, 9, 1, 13, 42)


def prepared(address, data_set=None, select=None):
    return Target(address, prepare=preparation(data_set, select))


@pytest.mark.parametrize("index", range(5))
@pytest.mark.parametrize("by_id", [False, True])
def test_each_vendors_meter_takes_address_id_and_clock(index, by_id):
    meters = demo_meters()
    meter, rig = meters[index], Rig(*meters)
    target = Target(meter.id if by_id else meter.primary)
    rig.do(commands.set_primary_address, target, 18)
    rig.do(commands.set_id, target, "87654321")
    assert rig.do(commands.set_clock, target, MOMENT) is True
    assert (meter.primary, meter.id, meter.clock.timetuple()[:5]) == (18, "87654321", MOMENT)
    assert [payload for payload in rig.payloads() if payload[:2] == "51"][:3] == [
        "51 01 7A 12",
        "51 0C 79 21 43 65 87",
        "51 04 6D 2A 2D 61 19",
    ]


def test_zenner_example_of_a_new_primary_address():
    rig = Rig(ZennerMeter(0, only_documented=True))
    rig.do(commands.set_primary_address, 254, 10)
    assert "68 06 06 68 73 FE 51 01 7A 0A 47 16" in rig.sent()


@pytest.mark.parametrize(
    "others", [[ZennerMeter(9, 2)], [HeatMeter(9, 2), GasMeter(9, 3, delay_ms=22)]]
)
def test_a_taken_address_is_refused(others):
    rig = Rig(HeatMeter(5), *others)
    with pytest.raises(RefusedError, match="9 is taken"):
        rig.do(commands.set_primary_address, 5, 9)
    assert not rig.payloads()


def test_stray_bytes_do_not_make_an_address_look_taken():
    meter = HeatMeter(5)
    Rig(meter, stray=b"\x00").do(commands.set_primary_address, 5, 9)
    assert meter.primary == 9


def test_the_meters_own_address_is_not_taken():
    rig = Rig(HeatMeter(5))
    rig.do(commands.set_primary_address, "12345678", 5)
    rig.do(commands.set_id, 5, 12345678)
    assert not any(payload.startswith("51") for payload in rig.payloads())


def test_a_setting_is_not_sent_to_an_address_that_meters_share():
    rig = Rig(HeatMeter(0, "11111111"), GasMeter(0, "22222222"))
    with pytest.raises(BusError):
        rig.do(commands.set_primary_address, 0, 9)
    assert not rig.payloads()


def test_a_lost_acknowledgement_is_no_failure_if_the_meter_has_moved():
    meter = HeatMeter(5)
    meter.faults.extend(["", "", "", "lost"])
    Rig(meter).do(commands.set_primary_address, 5, 9)
    assert meter.primary == 9 and not meter.faults


def test_a_taken_id_is_refused():
    with pytest.raises(RefusedError, match="taken"):
        Rig(HeatMeter(1, 1), HeatMeter(2, 2)).do(commands.set_id, 1, 2)


@pytest.mark.parametrize("address", [3, "12345678"])
@pytest.mark.parametrize(
    ("command", "value"),
    [
        (commands.set_primary_address, 9),
        (commands.set_id, 9),
        (commands.set_clock, MOMENT),
        (commands.set_secondary_address, "12345678A7320407"),
    ],
)
def test_a_setting_that_is_acknowledged_but_ignored_is_reported(address, command, value):
    with pytest.raises(RefusedError, match="has not changed"):
        Rig(LandisGyrMeter(3, locked=True)).do(command, address, value)


def test_whole_secondary_address_of_a_danfoss_whose_version_is_fixed():
    meter, target = DanfossMeter(5), Target("12345678")
    rig = Rig(meter)
    rig.do(commands.set_secondary_address, target, "876543212d2c0104")
    assert "51 07 79 21 43 65 87 2D 2C 01 04" in rig.payloads()
    assert meter.secondary == target.address == "876543212D2C0B04"


def test_a_clock_that_cannot_be_read_back_says_so():
    assert Rig(Meter(5)).do(commands.set_clock, 5, MOMENT) is False


def test_a_clock_may_pass_midnight_before_it_is_read_back():
    class Hasty(PloMeter):
        def obey(self, payload):
            self.clock = datetime(2012, 1, 1, 0, 0)

    assert Rig(Hasty(5)).do(commands.set_clock, 5, (2011, 12, 31, 23, 59))


@pytest.mark.parametrize(
    ("command", "value"),
    [
        (commands.set_primary_address, 251),
        (commands.set_id, "1234567A"),
        (commands.set_id, 10**8),
        (commands.set_id, -1),
        (commands.set_secondary_address, "12345678"),
        (commands.set_clock, (2023, 2, 29, 0, 0)),
        (commands.set_clock, (1999, 1, 1, 0, 0)),
        (commands.set_clock, (2023, 1, 1, 24, 0)),
        (commands.set_baud, 19200),
        (commands.application_reset, 256),
        (commands.send_user_data, bytes(254)),
        (danfoss.set_monthly_set_day, 32),
    ],
)
def test_a_bad_value_sends_nothing(command, value):
    rig = Rig(DanfossMeter(5))
    with pytest.raises(ValueError):
        rig.do(command, 5, value)
    assert not rig.written


@pytest.mark.parametrize(
    ("baud", "ci"), [(300, "B8"), (600, "B9"), (1200, "BA"), (4800, "BC"), (9600, "BD")]
)
def test_baud_rate(baud, ci):
    meter, target = DanfossMeter(5), Target(5)
    rig = Rig(meter)
    rig.do(commands.set_baud, target, baud)
    assert rig.payloads() == [ci] and meter.baud == target.baud == baud


def test_a_rate_that_the_meter_lacks_is_reported():
    with pytest.raises(RefusedError, match="stays at 2400"):
        Rig(HeatMeter(5, bauds=(2400,))).do(commands.set_baud, 5, 9600)


@pytest.mark.parametrize("address", [5, "12345678"])
def test_a_meter_that_cannot_be_heard_at_the_new_rate_is_switched_back(address):
    class FarAway(HeatMeter):
        def hear(self, request, time_s, baud):
            reply = super().hear(request, time_s, baud)
            return reply if baud == 2400 else b""

    meter = FarAway(5)
    with pytest.raises(RefusedError, match="stays at 2400"):
        Rig(meter).do(commands.set_baud, address, 9600)
    assert meter.baud == 2400


def test_application_reset_alarm_and_status():
    rig = Rig(LandisGyrMeter(0x2D))
    rig.do(commands.application_reset, 0x2D)
    rig.do(commands.application_reset, 0x2D, 0)
    assert rig.payloads() == ["50", "50 00"]
    assert rig.do(commands.request_alarm, 0x2D) == b"\xe5"
    assert rig.sent()[-1] == "10 7A 2D A7 16"
    assert rig.do(commands.request_status, 0x2D) == bytes.fromhex("100B2D3816")
    assert rig.sent()[-1] == "10 49 2D 76 16"


def test_a_broadcast_reaches_all_every_time():
    meters = [ZpmMeter(1, 1), PloMeter(2, 2)]
    rig = Rig(*meters)
    for minute in ("2A", "2B"):
        rig.do(commands.broadcast, bytes.fromhex(f"51046D{minute}2D6119"))
    assert [meter.clock.minute for meter in meters] == [43, 43]
    assert rig.sent()[:2] == ["10 40 FF 3F 16", "68 09 09 68 73 FF 51 04 6D 2A 2D 61 19 05 16"]


def test_zenner_lists():
    rig = Rig(ZennerMeter(0, only_documented=True))
    maximum = prepared(254, "maximum_list")
    maximum.manufacturer = "ZR_"
    assert b"\xc2\x08\x6c" in rig.read_out(maximum)[0]
    assert rig.sent() == ["10 40 FE 3E 16", "68 05 05 68 43 FE 51 7F 7E 8F 16", "10 4B FE 49 16"]
    assert rig.read_out(prepared(254, "predefined_list"))[0][1] == 0x27


@pytest.mark.parametrize(
    ("name", "subcode", "a_record"),
    [
        ("all", "00", "04 86 3B"),
        ("user", "10", "82 08 EC 7E"),
        ("simple_billing", "20", "C4 80 40 13"),
        ("enhanced_billing", "30", "84 08 BB 58"),
        ("multi_tariff_billing", "40", "84 08 BE 58"),
        ("instantaneous", "50", "0D FD 0B"),
        ("load_management", "60", "C4 A6 03 86 3B"),
        ("installation", "80", "01 FF 04"),
        ("testing", "90", "01 FF 09"),
        (0x60, "60", "C4 86 43 13"),
        ("0x20", "20", "44 6D"),
    ],
)
def test_danfoss_data_sets(name, subcode, a_record):
    rig = Rig(DanfossMeter(5))
    assert bytes.fromhex(a_record) in rig.read_out(prepared(5, name))[0]
    assert set(rig.payloads()) == {f"50 {subcode}"}


def test_danfoss_selection_follows_the_data_set_and_can_be_undone():
    meter = DanfossMeter(5)
    rig = Rig(meter)
    target = prepared(
        5, "days", ["danfoss.cooling_energy", "danfoss.power_max_time", "C8 FF 7F 13"]
    )
    (frame,) = rig.read_out(target)
    assert rig.payloads() == ["50 30", "51 C8 0F FE 3C D8 FF 7F AB 6D C8 FF 7F 13"]
    assert (frame[19:23] + frame[27:31] + frame[35:38]).hex() == "8408863c9408ab6d840813"
    rig.do(undo_preparation, target)
    assert rig.read_out(5)[0][19:21] == b"\x04\x6d"


def test_danfoss_has_a_name_for_each_of_its_43_parameters():
    rig, records = Rig(DanfossMeter(5)), set()
    for name in record_names("danfoss"):
        records.add(rig.read_out(prepared(5, None, [f"danfoss.{name}"]))[0][19:-6])
    assert len(records) == 43 + 2  # the two energies have a code of their own for Mcal
    assert max(map(len, records)) <= 8


@pytest.mark.parametrize(
    ("data_set", "select", "allowed"),
    [
        ("weeks", None, "months.*maximum_list"),
        (256, None, "0 to 255"),
        (True, None, "0 to 255"),
        ({}, None, "0 to 255"),
        (None, "danfoss.volume", "a list"),
        (None, [], "a list"),
        (None, [8], "a list"),
        (None, ["volume"], "danfoss.NAME"),
        (None, ["danfoss.volum"], "volume_flow"),
        (None, ["01 7A 05"], "data field 8"),
        (None, ["danfoss.volume"] * 62, "246 bytes"),
    ],
)
def test_a_bad_preparation_lists_what_is_allowed(data_set, select, allowed):
    with pytest.raises(ValueError, match=allowed):
        preparation(data_set, select)


def test_a_danfoss_logger_is_read_to_its_end_and_the_usual_data_set_restored():
    meter, frames = DanfossMeter(5, logger_entries=3), []
    Rig(meter).do(danfoss.read_logger, 5, "months", 12, frames.append)
    # The simulated clock stands in January 2026.
    assert [frame[24:26].hex() for frame in frames] == ["4131", "213c", "213b"]
    assert meter.data_set == 0


def test_a_danfoss_is_restored_after_an_error():
    meter, frames = DanfossMeter(5), []
    meter.faults.extend([""] * 7 + ["damaged"] * 3)
    with pytest.raises(BusError):
        Rig(meter).do(danfoss.read_logger, 5, "hours", 12, frames.append)
    assert len(frames) == 2 and meter.data_set == 0


def test_danfoss_set_days():
    meter = DanfossMeter(5)
    rig = Rig(meter)
    rig.do(danfoss.set_yearly_set_day, 5, 6, 30)
    rig.do(danfoss.set_monthly_set_day, 5, 28)
    assert {"51 42 EC 7E 1E 06", "51 82 08 EC 7E 1C 01"} < set(rig.payloads())
    assert meter.data_set == 0
    meter.service_mode = False
    with pytest.raises(RefusedError, match="service mode"):
        rig.do(danfoss.set_yearly_set_day, 5, 7, 30)


def test_a_vendors_command_is_not_sent_to_another_make():
    rig = Rig(ZpmMeter(5))
    with pytest.raises(RefusedError, match="Danfoss.*ZPM"):
        rig.do(danfoss.set_monthly_set_day, 5, 1)
    assert not rig.payloads()
