import zlib
from itertools import pairwise

import pytest

from support.site import last_status, logged_readings
from umbus_boards.models import BOARDS
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.virtual_board import HOUR_MS, WIFI

MINUTE_MS = 60_000
START_S = 1_800_000_123

SMALL_HEAP = "400k"  # for long runs, whose time goes with the size of the heap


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
    steps = [(HOUR_MS, step_s)]
    board = virtual_board("pico-w", [meter], {"wifi": WIFI}, SMALL_HEAP, clock_steps=steps)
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
    config = {"wifi": WIFI, "meters": entries, "battery": battery}
    board = virtual_board(name, meters, config, SMALL_HEAP)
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


def errors_s(board, meter):
    """By how much each logged time is off, in whole minutes, with its flags."""
    readings = logged_readings(board.image)
    return [
        (round((reading.time_s - START_S - true_s) / 60) * 60, *reading.time_flags)
        for reading, true_s in zip(readings, poll_times_s(board, meter))
    ]


def test_single_wrong_answers_date_no_reading(virtual_board):
    [meter], far_s = heat_meters(1), 400 * 86400
    wrong = [(0, far_s), (5 * MINUTE_MS, far_s)]
    board = virtual_board("pico-w", [meter], {"wifi": WIFI}, wrong_answers=wrong)
    board.run(25 * MINUTE_MS)
    assert errors_s(board, meter) == [(0,)] * 2


def test_readings_that_went_out_with_a_wrong_time_come_again(virtual_board):
    [meter], far_s = heat_meters(1), 400 * 86400
    steps = [(5 * MINUTE_MS, far_s), (45 * MINUTE_MS, -far_s)]
    with best_broker() as broker:
        config = {"wifi": WIFI, "mqtt": {"host": "127.0.0.1", "port": broker.port}}
        board = virtual_board("pico-w", [meter], config, clock_steps=steps)
        board.run(HOUR_MS)
    assert any(b'"2028-' in m.payload and b"time_uncertain" in m.payload for m in broker.messages)
    # The step has its witness at minute 20, and is taken back at 50. Polls are at 13, 28, 43, 58.
    flags = [[], [], ["time_corrected"], ["time_corrected"], []]
    assert errors_s(board, meter) == [(0, *each) for each in flags]
    assert [(each["time"][:10], each["flags"]) for each in readings_at(broker)] == [
        ("2027-01-15", each) for each in flags
    ]


def test_drift_in_deep_sleep_is_no_error_but_a_step_is(virtual_board):
    [meter], far_s = heat_meters(1), 400 * 86400
    config = {"wifi": WIFI, "interval_s": 7200, "battery": {"upload_every": 1}}
    steps = [(5 * HOUR_MS, far_s), (9 * HOUR_MS, -far_s)]
    board = virtual_board("esp32", [meter], config, sleep_drift_percent=5, clock_steps=steps)
    board.run(13 * HOUR_MS)
    errors = errors_s(board, meter)
    assert [each[1:] for each in errors if each[1:]] == [("time_corrected",)]
    assert 300 <= max(abs(each[0]) for each in errors) < 1200


@pytest.mark.parametrize(
    "name, cause, is_believed",
    [(name, "reset", True) for name in BOARDS]
    + [("pico-w", "power_on", False), ("esp32", "power_on", False), ("esp32", "deep_sleep", False)],
)
def test_a_pcs_time_counts_only_right_after_its_reset(virtual_board, name, cause, is_believed):
    """The board's name is damaged too."""
    board = virtual_board(name, heat_meters(1), None)
    utc_ms = b"%d" % (START_S * 1000)
    wrong_name = b"esp32-s3" if name == "esp32-c3" else b"\xf0" + name[1:].encode()
    extra = {"hand-over": b"%s %08x" % (utc_ms, zlib.crc32(utc_ms)), "board.txt": wrong_name}
    board.install({"meters": [1]}, extra)
    board.state.reset_cause = cause
    board.run(8000)
    files = read_files(board.image)
    assert logged_readings(board.image)[0].time_s == (START_S + 3 if is_believed else None)
    assert "hand-over" not in files and files["board.txt"] == name.encode()
    assert "/board.txt is damaged" in board.console.read_text()
