"""Each rise and each fall comes once, although the board starts anew at every wake."""

import functools
import random

import pytest

from support.building import Building, Counter, flats
from support.site import last_status
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.virtual_board import HOUR_MS


@pytest.fixture
def building(virtual_board, broker):
    return functools.partial(Building, virtual_board, broker)


def rise_and_fall(name, meter="flat-1"):
    return [(name, True, meter), (name, False, meter)]


def test_a_meter_is_silent_after_three_polls_and_until_it_answers(building):
    meter = Counter(1, 11)
    building = building([meter], flats(1), bus={"attempts": 1})
    building.wake()
    meter.deaf = True
    building.wake(2)
    assert building.alarms() == []
    building.wake()
    building.deploy()
    building.wake(4)
    assert last_status(building.broker)["meters_with_alarms"] == 1
    meter.deaf = False
    building.wake(2)
    assert building.alarms() == rise_and_fall("meter_silent")
    rise, fall = building.alarm_messages()
    assert "no reply" in rise["detail"] and rise["number"] < fall["number"]
    assert (rise["logger"], rise["address"], rise["time"][:10]) == ("logger", "1", "2027-01-15")


def test_a_battery_logger_uploads_early_for_a_fault(building):
    meter = Counter(1, 11)
    building = building([meter], flats(1), battery=True)
    building.wake(3)
    assert len(building.readings()) == 1
    meter.status = 0x04
    building.wake()
    assert building.alarm_messages()[0]["detail"] == "power_low" and len(building.readings()) == 4
    building.wake(2)
    assert len(building.readings()) == 4
    meter.status = 0
    building.wake()
    assert building.alarms() == rise_and_fall("meter_fault")


def test_an_alarm_waits_for_the_network(building):
    meter = Counter(1, 11, status=0x08)
    building = building([meter], flats(1), battery=True)
    building.board.scenario.wifi_down = [(0, 1_200_000)]
    building.wake()
    meter.status = 0
    building.wake(2)
    assert building.alarms() == rise_and_fall("meter_fault")


def test_a_fall_of_the_counter_is_an_alarm_for_a_day_and_a_roll_over_is_none(building):
    meter = Counter(1, 11, litres=99_999_990)
    building = building([meter], flats(1), interval_s=86400)
    for meter.litres in (99_999_990, 20, 19, 25, 30):
        building.wake()
    assert building.alarms() == rise_and_fall("counter_fell")
    assert building.alarm_messages()[0]["detail"] == "volume fell from 0.02 to 0.019 m³"


def test_an_exchange_is_no_fall_and_a_removed_meter_leaves_no_alarm(building):
    meters = [Counter(1, 11), Counter(2, 22)]
    building = building(meters, flats(1, 2))
    building.wake()
    meters[0].id, meters[0].litres = "00000033", 7
    building.wake()
    building.deploy(meters=flats(1, 2)[1:])
    building.wake()
    assert building.alarms() == rise_and_fall("meter_exchanged")
    assert building.alarm_messages()[0]["detail"] == "00000033 has taken the place of 00000011"


def test_a_leak_is_a_day_without_an_hour_of_rest(building):
    meters = [Counter(1, 11), Counter(2, 22), Counter(3, 33)]
    entries = [entry | {"leak": entry["address"] < 3} for entry in flats(1, 2, 3)]
    building = building(meters, entries, interval_s=3600, battery=True)
    for hour in range(27):
        assert hour > 24 or building.alarms() == []
        for meter in meters:
            meter.litres += meter is not meters[1] or hour != 12
        building.wake()
    assert building.alarms() == [("leak", True, "flat-1")]
    building.wake()
    assert building.alarms() == rise_and_fall("leak")


def test_a_gap_proves_no_leak_but_may_prove_a_standstill(building):
    meters = [Counter(1, 11), Counter(2, 22)]
    entries = [entry | {"leak": True, "standstill_days": 2} for entry in flats(2, 1)]
    building = building(meters, entries, interval_s=86400)
    for _ in range(5):
        meters[0].litres += 100
        building.wake()
    meters[1].litres += 1
    building.wake()
    assert building.alarms() == rise_and_fall("standstill")


def test_a_low_battery_must_really_recover(building):
    building = building([Counter(1, 11)], flats(1), board={"battery_pin": 34})
    for battery_mv in (3700, 3280, 3320, 3290, 3400):
        building.board.scenario.adc_mv = battery_mv // 2
        building.wake()
    assert last_status(building.broker)["alarms"] == ["battery_low"]
    building.board.scenario.adc_mv = 2050
    building.wake()
    assert building.alarms() == rise_and_fall("battery_low", None)


def test_the_log_warns_before_it_gives_up_unsent_readings(building):
    meter, generator = Counter(1, 11), random.Random(1)
    meter.read_out = lambda: [b"\x0d\x7f\xbf" + generator.randbytes(191) for _ in range(16)]
    building = building([meter], flats(1), battery={"upload_every": 1000, "radio_limit_s": 600})
    building.wake()
    free_bytes = last_status(building.broker)["free_flash_bytes"]
    building.change_flash({"ballast": bytes(free_bytes - 170 * 1024)})
    while not building.alarms():
        assert building.board.state.now_ms < 20 * HOUR_MS
        building.wake()
    building.wake()
    assert building.alarms() == rise_and_fall("log_nearly_full", None)
    assert last_status(building.broker)["dropped"] == 0 and len(building.readings()) > 15


def test_the_alarms_file_stays_short_and_forgets_no_alarm_that_is_on(building):
    meters = [Counter(1, 11, status=0x08), *(Counter(at, at) for at in range(2, 42))]
    building = building(meters, flats(*range(1, 42)), interval_s=86400)
    for day in range(9):
        for meter in meters[1:]:
            meter.status = 0x08 * (day % 2)
        building.wake()
    assert len(building.alarms()) == 1 + 8 * 40
    assert read_files(building.board.image)["alarms"].count(b"meter_fault") < 250
    meters[0].status = 0
    building.wake()
    assert [each for each in building.alarms() if each[2] == "flat-1"] == rise_and_fall(
        "meter_fault"
    )
