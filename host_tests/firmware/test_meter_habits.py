"""The logger with meters that have habits of their own, and what it leaves behind on the bus."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from support.site import logged_readings, wait_until
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError
from umbus_logger.store.readout import CUT_SHORT, ending_of
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.simulator import HeatMeter, LandisGyrMeter, Meter, RepeatingMeter, RequestMeter
from umbus_tools.virtual_board import HOUR_MS, WIFI


def record_frames(bus):
    frames, transmit = [], bus.transmit
    bus.transmit = lambda data, *rest: frames.append(data) or transmit(data, *rest)
    return frames


def ask(site, **request):
    earlier = len(site.messages("/reply"))
    site.broker.publish("umbus/site/command", json.dumps(request))
    return wait_until(lambda: site.messages("/reply")[earlier:])[0]


def test_each_habit_is_logged_and_the_cycle_ends_with_one_deselection(site):
    meters = [
        RequestMeter(1, "11111111"),
        HeatMeter(2, "22222222", needs_zeros=True),
        RepeatingMeter(3, "33333333"),
        LandisGyrMeter(4, "44444444", fast=True),
        HeatMeter(5, "55555555"),
    ]
    site.connect(meters)
    site.bus.echo, site.bus.ack = True, b"\xfd"
    site.config["meters"] = [
        {"address": 4, "application_reset": True, "data_set": "all"},
        {"address": "11111111", "requests": ["b1"]},
        {"address": "55555555"},
        {"address": 2, "wake_up": "zeros"},
        {"address": 3},
    ]
    frames = record_frames(site.bus)
    site.run(1)
    readings = logged_readings(site.image)
    assert not any(ending_of(each.readout)[1] == CUT_SHORT for each in readings)
    pages = {each.address(): len(each.frames()) for each in readings}
    assert pages == {"4": 1, "11111111": 2, "55555555": 1, "2": 1, "3": 2}
    assert meters[3].fast and not any(meter.selected for meter in meters)
    deselection = bytes.fromhex("1040FD3D16")
    assert frames[-1] == deselection and frames[-12:].count(deselection) == 1


def test_a_cycle_of_primary_addresses_has_two_frames_a_meter(virtual_board):
    board = virtual_board("pico-w", [HeatMeter(1, 1001), HeatMeter(2, 1002)], {})
    board.run(60_000)
    assert board.bus.frames == 4


def test_a_battery_logger_deselects_at_each_baud_rate(virtual_board):
    meters = [HeatMeter(1, "11111111", baud=9600), HeatMeter(2, "22222222")]
    entries = [{"address": "11111111", "baud": 9600}, {"address": "22222222"}]
    board = virtual_board("pico-w", meters, {"meters": entries, "battery": True})
    board.run(60_000)
    assert [(len(meter.sent), meter.selected) for meter in meters] == [(1, False)] * 2


def test_discovery_adds_each_battery_meter_once(virtual_board):
    meters = [HeatMeter(n, id, ration_s=300) for n, id in enumerate((1111, 2221, 2222), 1)]
    board = virtual_board("pico-w", meters, {"meters": []})
    board.run(280_000)
    assert board.console.read_text().count("found meter") == 3


def test_set_says_whether_it_is_confirmed_and_knows_the_local_time(site):
    site.connect([HeatMeter(1, "11111111"), Meter(2, "22222222")], best_broker(), interval_s=86400)
    site.config |= {
        "time_zone": "<+0545>-5:45",
        "meters": [{"address": "11111111"}, {"address": 2}],
    }
    site.config["mqtt"]["meter_changes"] = True
    site.start().await_readings(2)
    shows_clock, _ = site.meters
    assert ask(site, command="set", meter="11111111", time="now")["confirmed"] is True
    local = datetime.now(UTC).replace(tzinfo=None) + timedelta(hours=5, minutes=45)
    assert abs(shows_clock.clock - local) < timedelta(minutes=2) and not shows_clock.selected
    assert ask(site, command="read", meter="11111111")["ok"] and not shows_clock.selected
    for setting in ({"meter": 2, "time": "2027-01-01T00:00"}, {"meter": 2, "application_reset": 0}):
        reply = ask(site, command="set", **setting)
        assert (reply["ok"], reply["confirmed"]) == (True, False)


def test_now_is_refused_without_a_clock(virtual_board, broker):
    meter, mqtt = HeatMeter(1), {"host": "broker.example", "port": broker.port}
    config = {"name": "site", "wifi": WIFI, "mqtt": mqtt | {"meter_changes": True}}
    board = virtual_board("esp32", [meter], config, ntp_down=[(0, HOUR_MS)])
    board.run_for(90_000)
    broker.publish("umbus/site/command", '{"command": "set", "meter": 1, "time": "now"}')
    (reply,) = wait_until(
        lambda: board.run_for(1000) or [m for m in broker.messages if m.topic.endswith("/reply")]
    )
    assert "clock is not set" in json.loads(reply.payload)["error"] and meter.clock.year == 2026


@pytest.mark.parametrize(
    ("entry", "allowed"),
    [
        ({"requests": "B1"}, 'such as ["B1"]'),
        ({"requests": ["BD"]}, '"A0" to "B7"'),
        ({"wake_up": "ones"}, 'true, false or "zeros"'),
        ({"wake_up": 1}, 'true, false or "zeros"'),
    ],
)
def test_a_wrong_habit_in_the_configuration_is_told_what_is_allowed(entry, allowed):
    with pytest.raises(ConfigError, match=r"meters\[0\]") as caught:
        check({"meters": [{"address": 5} | entry]})
    assert allowed in str(caught.value)
