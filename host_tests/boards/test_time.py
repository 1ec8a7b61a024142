from itertools import pairwise

import pytest

from support.site import last_status, logged_readings
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.virtual_board import HOUR_MS, WIFI

MINUTE_MS = 60_000
START_S = 1_800_000_123


def poll_times_s(board, meter):
    """When a meter was really read, from the on-time in its own telegrams."""
    on_times = [frame[frame.index(b"\x04\x20", 50) + 2 :][:4] for frame in meter.sent]
    seconds = [int.from_bytes(each, "little") for each in on_times]
    return [second - seconds[0] for second in seconds]


def test_only_readings_of_the_same_power_up_get_their_time_later(virtual_board):
    with best_broker() as broker:
        config = {"wifi": WIFI, "mqtt": {"host": "broker.example", "port": broker.port}}
        board = virtual_board("esp32", heat_meters(1), config, wifi_down=[(0, 36 * MINUTE_MS)])
        board.run(20 * MINUTE_MS)
        board.run(50 * MINUTE_MS)
    assert [reading["time"] for reading in readings_at(broker)] == [
        None,
        None,
        "2027-01-15T08:22:06Z",
        "2027-01-15T08:37:06Z",
        "2027-01-15T08:45:00Z",
    ]
    assert "network not found" in board.console.read_text()


@pytest.mark.parametrize("fault", ["ntp_down", "ntp_zero", "dns_down"])
def test_without_a_believable_time_readings_still_go_out(virtual_board, fault):
    with best_broker() as broker:
        config = {"wifi": WIFI, "mqtt": {"host": "127.0.0.1", "port": broker.port}}
        board = virtual_board("pico-w", heat_meters(1), config, **{fault: [(0, HOUR_MS)]})
        board.run(20 * MINUTE_MS)
    assert [reading["time"] for reading in readings_at(broker)] == [None, None]
    assert last_status(broker)["time"] is None


@pytest.mark.parametrize("step_s", [-86400 * 30, -3600, -449, -1, 451, 840, 86400 * 30])
def test_a_clock_step_neither_doubles_nor_stalls_polls(virtual_board, step_s):
    [meter] = heat_meters(1)
    board = virtual_board("pico-w", [meter], {"wifi": WIFI}, clock_steps=[(HOUR_MS, step_s)])
    board.run(7 * HOUR_MS)  # the time server is asked again after six hours
    gaps_s = [later - earlier for earlier, later in pairwise(poll_times_s(board, meter))]
    assert len(gaps_s) in (27, 28, 29) and all(449 <= gap_s <= 1351 for gap_s in gaps_s)
    last_s = logged_readings(board.image)[-1].time_s
    assert last_s % 900 == 0 and 0 <= START_S + 7 * 3600 + step_s - last_s <= 900


@pytest.mark.parametrize("battery", [False, True], ids=["mains", "battery"])
@pytest.mark.parametrize("name", ["esp32", "pico-w"])
def test_each_meter_has_its_interval_and_a_dead_one_is_asked_less(virtual_board, name, battery):
    meters = heat_meters(3)
    asked_s = []
    meters[2].hear = lambda request, time_s, baud: (
        asked_s.append(time_s) if request.address == 3 else None
    )
    entries = [1, {"address": 2, "interval_s": 3600}, 3]
    board = virtual_board(name, meters, {"wifi": WIFI, "meters": entries, "battery": battery})
    board.run(4 * HOUR_MS)
    assert (len(meters[0].sent), len(meters[1].sent)) == (17, 5)
    slots = sorted({(START_S + int(time_s)) // 900 - START_S // 900 for time_s in asked_s})
    assert slots == [0, 1, 2, 4, 8, 12, 16]


def test_a_restart_does_not_read_a_rationed_meter_again(virtual_board):
    [meter] = heat_meters(1)
    board = virtual_board("pico-w", [meter], {"wifi": WIFI, "interval_s": 3600})
    for minute in (5, 10, 15, 70):
        board.run(minute * MINUTE_MS)
    assert [reading.time_s % 3600 for reading in logged_readings(board.image)] == [126, 0]
