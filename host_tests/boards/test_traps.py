"""main.py and the real board modules, against each port's limits. The fixture watches for traps."""

import ast
from datetime import datetime
from itertools import pairwise

import pytest

from support.boards import MINUTE_MS, online, unplanned_halts
from support.site import last_status, logged_readings
from umbus_boards.models import BOARDS
from umbus_tools.deployment import bundle, pack
from umbus_tools.deployment.micropython import package_folder
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.simulator import Meter
from umbus_tools.virtual_board import DAY_MS, HOUR_MS, WIFI

LONGEST = b"\x0f" + bytes(range(239))  # makes a frame of 261 bytes


@pytest.mark.parametrize(
    "name, pins",
    [
        ("esp32", [1, 33, 32]),
        ("esp32-c3", [1, 4, 5]),
        ("esp32-s3", [1, 17, 18]),
        ("pico-w", [1, 4, 5]),
        ("pico2-w", [1, 4, 5]),
    ],
)
def test_each_board_logs_with_true_times_whatever_its_epoch(virtual_board, broker, name, pins):
    board = virtual_board(name, heat_meters(1), online(broker))
    board.run(30 * MINUTE_MS)
    broker.catch_up()
    assert board.reports("uart")[0]["pins"] == pins
    assert [reading["time"] for reading in readings_at(broker)] == [
        "2027-01-15T08:02:06Z",  # taken before the time server was reached, and dated afterwards
        "2027-01-15T08:15:00Z",
        "2027-01-15T08:30:00Z",
    ]
    status = last_status(broker)
    assert (status["board"], status["signal_dbm"], status["reset_cause"]) == (name, -67, "power_on")
    assert board.reports("look_up") == [] and unplanned_halts(board) == []


def test_pins_can_be_chosen_and_the_led_shows_a_failing_meter(virtual_board):
    pins = {"uart": 0, "tx_pin": 0, "rx_pin": 1, "led_pin": 7, "bus_power_pin": 15}
    meters = heat_meters(1)
    board = virtual_board("pico-w", meters, {"board": pins, "meters": [1, 2]}, bus_power_pin=15)
    board.run(MINUTE_MS)
    assert board.reports("uart")[0]["pins"] == [0, 0, 1]
    assert len(meters[0].sent) == 1
    assert len([event for event in board.reports("pin") if event["pin"] == 7]) > 40


def test_no_float_is_in_any_values_path():
    """A board's floats have 7 digits."""
    for package in ("umbus", "umbus_logger", "umbus_boards"):
        for path in package_folder(package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                assert not isinstance(node, ast.Div), path
                assert not isinstance(getattr(node, "value", None), float), path
                assert getattr(getattr(node, "func", None), "id", "") != "float", path


def test_a_longest_frame_at_300_baud_outlasts_the_picos_watchdog(virtual_board):
    meter = Meter(1, 11, pages=(LONGEST,), baud=300)
    board = virtual_board("pico-w", [meter], {"bus": {"baud": 300}})
    board.run(MINUTE_MS)
    assert len(meter.sent[0]) == 261 and unplanned_halts(board) == []
    assert logged_readings(board.image)[0].frames() == meter.sent


@pytest.mark.parametrize("name", ["esp32", "pico-w"])
def test_a_longest_frame_waits_in_the_uart_while_the_loop_stalls(virtual_board, name):
    stall = """
import asyncio, time
sleep_ms = asyncio.sleep_ms
def stalling(duration_ms):
    time.sleep_ms(1500 if duration_ms < 10 else 0)
    return sleep_ms(duration_ms)
asyncio.sleep_ms = stalling
"""
    meter = Meter(1, 11, pages=(LONGEST,))
    board = virtual_board(name, [meter], {}, prelude=stall)
    board.run(MINUTE_MS)
    assert [reading.frames() for reading in logged_readings(board.image)] == [meter.sent]


def test_a_silent_broker_neither_hangs_a_board_nor_moves_a_poll(virtual_board, broker):
    broker.tamper = lambda data, from_client: b""
    board = virtual_board("pico-w", heat_meters(1), online(broker) | {"interval_s": 5})
    board.run(40_000)
    times = [reading.time_s for reading in logged_readings(board.image)[2:]]
    assert len(times) >= 5 and {time_s % 5 for time_s in times} == {0}
    assert "no answer within 10 s" in board.console.read_text() and unplanned_halts(board) == []


def test_an_mdns_look_up_may_outlast_the_picos_watchdog(virtual_board, broker):
    board = virtual_board("pico-w", heat_meters(1), online(broker, "homeassistant.local"))
    board.run(MINUTE_MS)
    broker.catch_up()
    assert len(board.reports("look_up")) == len(readings_at(broker)) == 1
    assert unplanned_halts(board) == []


@pytest.mark.parametrize("name, epoch_s", [("esp32-c3", 946_684_800), ("pico-w", 0)])
def test_tls_waits_for_the_date_and_puts_it_in_the_rtc(virtual_board, broker, name, epoch_s):
    config = online(broker)
    config["mqtt"]["ca_file"] = "/ca.der"
    board = virtual_board(name, heat_meters(1), config, ntp_down=[(0, MINUTE_MS)])
    board.run(10 * MINUTE_MS)
    assert "TLS needs the date" in board.console.read_text()
    rtc_at_start_s = board.reports("halt")[0]["rtc_offset_ms"] // 1000 + epoch_s
    assert abs(rtc_at_start_s - board.scenario.start_utc_s) <= 1
    assert broker.messages == []  # and never without TLS


@pytest.mark.parametrize("name", BOARDS)
def test_each_board_gets_umqtt_and_only_its_own_port(name):
    files = bundle.board_files(name)
    assert pack.key("/umqtt/simple").to_bytes(4, "little") in files[bundle.PACK]
    assert pack.key("/umbus_boards/host").to_bytes(4, "little") not in files[bundle.PACK]
    assert [path for path in files if path.endswith(".py")] == ["main.py", "boot.py"]


def test_the_ticks_wrap_unnoticed_and_the_picos_clock_may_stop(virtual_board):
    config = {"wifi": WIFI, "interval_s": 86400, "battery": {"upload_every": 1000}}
    board = virtual_board("pico-w", heat_meters(1), config)
    board.run(14 * DAY_MS)
    times = [reading.time_s for reading in logged_readings(board.image)[1:]]
    assert times[0] == datetime.fromisoformat("2027-01-16T00:00Z").timestamp()
    assert [later - earlier for earlier, later in pairwise(times)] == [86400] * 13
    assert unplanned_halts(board) == []


@pytest.mark.parametrize("name", ["esp32", "pico-w"])
def test_a_cycle_erases_about_one_block(virtual_board, broker, name):
    board = virtual_board(name, heat_meters(10), online(broker) | {"interval_s": 60})
    board.run_for(40_000)  # the first cycle also begins the register and the archives
    erases, frames = board.erases.total(), board.bus.frames
    board.run(HOUR_MS // 2 + 40_000)
    cycles = (board.bus.frames - frames) / 20
    assert erases < 30 and cycles >= 29
    assert board.erases.total() - erases <= 1.4 * cycles


def test_a_dead_broker_is_tried_ever_more_seldom_and_not_in_step(virtual_board, broker):
    config = online(broker, "127.0.0.1")
    board = virtual_board("esp32", heat_meters(1), config)
    broker.tamper = lambda data, from_client: None
    board.run(HOUR_MS // 2)
    times_ms = [event["at_ms"] for event in board.reports("connecting")]
    pauses_s = [(later - earlier) / 1000 for earlier, later in pairwise(times_ms)]
    assert pauses_s[0] < 3 and all(150 <= pause_s <= 311 for pause_s in pauses_s[9:])
    assert len(set(pauses_s[9:])) > 2


@pytest.mark.parametrize("name", ["pico-w", "pico2-w"])
def test_a_pico_reads_after_light_sleep(virtual_board, name):
    [meter] = heat_meters(1)
    board = virtual_board(name, [meter], {"battery": True, "interval_s": 60})
    board.run(5 * MINUTE_MS // 2)
    assert [each.frames()[0] for each in logged_readings(board.image)] == meter.sent
    assert len(meter.sent) == 3 and board.faults() == [] and unplanned_halts(board) == []


@pytest.mark.parametrize("name", ["esp32", "esp32-c3", "esp32-s3"])
def test_an_esp32s_radio_starts_before_the_imports(virtual_board, name):
    prelude = """
import network, sys
active = network.WLAN.active
def telling(self, on):
    print("radio", on, "umbus_logger.polling" in sys.modules)
    active(self, on)
network.WLAN.active = telling
"""
    board = virtual_board(name, heat_meters(1), {"wifi": WIFI}, prelude=prelude)
    board.run(10_000)
    assert board.console.read_text().startswith("radio True False\n")
    assert "Wi-Fi: joined" in board.console.read_text()


@pytest.mark.parametrize(
    "name, pin, battery, last_mv",
    [
        ("esp32", 26, {"upload_every": 1}, 3700),
        ("esp32-s3", 12, {"upload_every": 1}, 3700),
        ("esp32", 26, False, None),
        ("esp32", 35, False, 3700),
    ],
)
def test_adc2_is_read_only_while_the_radio_is_off(
    virtual_board, broker, name, pin, battery, last_mv
):
    config = online(broker) | {"board": {"battery_pin": pin}, "battery": battery}
    board = virtual_board(name, heat_meters(1), config)
    board.run(20 * MINUTE_MS)
    broker.catch_up()
    assert last_status(broker)["battery_mv"] == last_mv and board.faults() == []


def test_an_input_only_tx_pin_is_named(virtual_board):
    board = virtual_board("esp32", heat_meters(1), {"board": {"tx_pin": 35}})
    board.run(MINUTE_MS)
    console = board.console.read_text()
    assert "tx_pin: found 35" in console and "input only" in console
    assert "Traceback" not in console and unplanned_halts(board) == []
