import pytest

from support.boards import MINUTE_MS, online
from support.site import last_status, logged_readings
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.virtual_board import HOUR_MS, WIFI

LIST_MODULES = """
import sys, time
class Listing:
    due_ms = 8000
    def fire(self):
        self.due_ms = 1 << 60
        print(sorted(sys.modules))
sys.modules["world"].timers.append(Listing()) if not sys.modules["world"].now_ms else None
"""
SLOW_BROKER = """
import asyncio
from umbus_logger.uplink.mqtt import Session
send = Session.send
async def slowly(self, *arguments):
    await asyncio.sleep_ms(350)
    await send(self, *arguments)
Session.send = slowly
"""
# Tells what is in the heap at the start of each turn, once all that is idle has been unloaded.
TELL_OF_TURNS = """
import gc, sys
from umbus_logger.system.jobs import Jobs
run = Jobs.run
def telling(jobs, name, work, *arguments, **options):
    def turn(job):
        jobs.make_room()
        used_bytes = gc.mem_alloc()
        modules = [each for each in sys.modules if each.startswith("um")]
        sys.modules["world"].tell("turn", row=name, used_bytes=used_bytes, modules=modules)
        return work(job)
    return run(jobs, name, turn, *arguments, **options)
Jobs.run = telling
"""
# On the unix port, app/battery.py with its timeout takes up to this much more than app/mains.py.
ROUTINE_BYTES = 3 * 1024


def on_battery(port, **battery):
    return {
        "board": {"bus_power_pin": 21, "battery_pin": 26},
        "battery": {"upload_every": 4} | battery,
        "wifi": WIFI,
        "mqtt": {"host": "broker.example", "port": port},
    }


def radio_wakes(board):
    return [event["at_ms"] // 900_000 for event in board.reports("radio") if event["on"]]


@pytest.mark.parametrize("name", ["esp32", "pico-w"])
def test_bus_and_radio_are_on_only_for_moments(virtual_board, name):
    with best_broker() as broker:
        services = {"web": {"password": "long enough"}, "gateway": True, "home_assistant": True}
        config = on_battery(broker.port) | services
        board = virtual_board(name, heat_meters(2), config, bus_power_pin=21, prelude=LIST_MODULES)
        board.run(3 * HOUR_MS)
    readings = readings_at(broker)
    assert [reading["seq"] for reading in readings] == list(range(1, 27))
    assert [reading["time"][11:] for reading in readings[-4::2]] == ["10:45:01Z", "11:00:01Z"]
    assert len(radio_wakes(board)) == 4 and board.on_ms("radio") < 4 * 8000
    assert 13 * 2000 < board.on_ms("bus_power") < 13 * 2500
    status = last_status(broker)
    assert (status["mode"], status["battery_mv"], status["backlog"]) == ("battery", 3700, 0)
    assert status["meters"] == {"1": "ok", "2": "ok"}
    assert not any(event["pin"] == "LED" for event in board.reports("pin"))
    loaded = board.console.read_text()
    assert "umbus_logger.app.battery" in loaded
    assert not any(name in loaded for name in ("microdot", ".web", ".gateway", ".home_assistant"))


@pytest.mark.parametrize("name", ["esp32", "pico-w"])
def test_failed_uploads_back_off_and_late_times_survive_sleep(virtual_board, name):
    with best_broker() as broker:
        config = on_battery(broker.port, upload_every=1, radio_limit_s=12)
        board = virtual_board(name, heat_meters(1), config, wifi_down=[(0, 2 * HOUR_MS)])
        board.run(4 * HOUR_MS)
    assert radio_wakes(board)[:5] == [0, 1, 3, 7, 11]
    assert board.on_ms("radio") < 4 * 12_100 + 6 * 8000
    # Power-up at 08:02:03, 3 s of grace, one interval, and 1 s for the bus to settle.
    assert readings_at(broker)[1]["time"] == "2027-01-15T08:17:07Z"
    assert None not in [reading.time_s for reading in logged_readings(board.image)]


def test_what_an_upload_has_no_time_for_goes_at_the_next_wakes(virtual_board):
    with best_broker() as broker:
        config = on_battery(broker.port, upload_every=12, radio_limit_s=8)
        board = virtual_board("pico-w", heat_meters(2), config, prelude=SLOW_BROKER)
        board.run(4 * HOUR_MS)
    # 24 readings are due at the twelfth wake, and each upload has time for about ten.
    assert radio_wakes(board) == [0, 11, 12, 13] and board.on_ms("radio") < 4 * 8100
    assert [reading["seq"] for reading in readings_at(broker)] == list(range(1, 31))


def test_a_wake_loads_no_more_at_once_than_a_logger_on_mains_with_mqtt(virtual_board, broker):
    def leanest_turns(mode):
        """Gives each row's leanest turn, which no other job has run beside."""
        config = online(broker) | mode | {"interval_s": 60}
        board = virtual_board("esp32", heat_meters(10), config, prelude=TELL_OF_TURNS)
        board.run(2 * MINUTE_MS)
        turns = sorted(board.reports("turn"), key=lambda turn: -turn["used_bytes"])
        return {turn["row"]: turn for turn in turns}

    mains, wake = leanest_turns({}), leanest_turns({"battery": {"upload_every": 1}})
    assert {"poll", "archive", "mqtt.readings"} <= set(wake) <= set(mains)
    for name, turn in wake.items():
        assert set(turn["modules"]) - set(mains[name]["modules"]) == {"umbus_logger.app.battery"}
        assert turn["used_bytes"] <= mains[name]["used_bytes"] + ROUTINE_BYTES, name
