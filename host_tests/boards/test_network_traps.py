"""The radio, lwIP and TLS as the boards have them. The fixture watches for traps."""

from itertools import pairwise

import pytest

from support.boards import MINUTE_MS, Visitor, online, run_until, unplanned_halts, with_page
from support.site import full_meter, logged_readings
from umbus_tools.host.sites import heat_meters, readings_at

PORTS = ["esp32", "pico-w"]
SET_UP = {"setup_password": "set-up-secret", "setup_minutes": 3}
PRESSED = [(MINUTE_MS, MINUTE_MS + 500)]
CERTIFICATE = bytes.fromhex("30 82 00 01 00")  # the stand-in looks no further


def openings(board):
    return [event["active"] for event in board.reports("access_point")]


def with_tls(virtual_board, broker, name, meters, interval_s, **scenario):
    board = virtual_board(name, meters, None, **scenario)
    config = online(broker, ca_file="/ca.der") | {"interval_s": interval_s}
    board.install(config | {"meters": [each.primary for each in meters]}, {"ca.der": CERTIFICATE})
    return board


@pytest.mark.parametrize("name", PORTS)
def test_the_broker_is_reached_while_and_after_the_set_up_network_is_open(
    virtual_board, broker, name
):
    config = online(broker) | with_page(**SET_UP) | {"interval_s": 60}
    board = virtual_board(name, heat_meters(1), config, button_pressed=PRESSED)
    for is_open in (True, False):
        run_until(board, lambda wanted=is_open: openings(board)[-1:] == [wanted], 1000)
        broker.stop()  # here only a new connection needs a route
        count = len(readings_at(broker))
        broker.start()
        run_until(board, lambda count=count: readings_at(broker)[count:], 1000)
        assert openings(board)[-1] is is_open
    assert unplanned_halts(board) == []


@pytest.mark.parametrize("name", PORTS)
def test_the_set_up_network_opens_by_itself_and_a_wifi_that_was_down_is_joined_again(
    virtual_board, broker, name
):
    config = online(broker) | with_page(**SET_UP)
    outages = [(0, 8 * MINUTE_MS), (16 * MINUTE_MS, 21 * MINUTE_MS), (30 * MINUTE_MS, 1 << 40)]
    board = virtual_board(name, heat_meters(1), config, wifi_down=outages)
    board.run_for(59_000)
    assert openings(board) == []
    board.run_for(7 * MINUTE_MS)
    assert set(openings(board)) == {True} and "joined" not in board.console.read_text()
    board.run_for(150_000)
    assert set(openings(board)) == {True} and "Wi-Fi: joined" in board.console.read_text()
    assert run_until(board, lambda: readings_at(broker))[0]["seq"] == 1
    board.run_for(39 * MINUTE_MS - board.state.now_ms)  # a short outage opens nothing
    assert openings(board)[-1] is False and openings(board).count(False) == 1
    board.run_for(2 * MINUTE_MS)
    assert openings(board)[-1] is True


@pytest.mark.parametrize("name", PORTS)
def test_the_second_name_server_is_tried(virtual_board, broker, name):
    dead = [(0, 60 * MINUTE_MS)]
    board = virtual_board(name, heat_meters(1), online(broker), first_dns_down=dead)
    [reading] = run_until(board, lambda: readings_at(broker), 1000)
    assert reading["time"] == "2027-01-15T08:02:06Z"
    assert "broker.example" in [event["host"] for event in board.reports("look_up")]
    assert unplanned_halts(board) == []


@pytest.mark.parametrize("name", ["esp32-s3", "pico-w"])  # A classic ESP32 refuses TLS.
def test_a_long_handshake_trips_nothing_even_on_a_bus_that_is_never_idle(
    virtual_board, broker, name
):
    meters = [full_meter(1, telegrams=3)]
    board = with_tls(virtual_board, broker, name, meters, interval_s=1, handshake_ms=11_000)
    run_until(board, lambda: readings_at(broker), 1000)
    assert len(board.reports("handshake")) == 1 and unplanned_halts(board) == []
    assert "no answer" not in board.console.read_text()


@pytest.mark.parametrize("name, limit_ms", [("esp32-s3", 60_000), ("pico-w", 40_000)])
def test_a_handshake_of_minutes_is_caught_by_the_watchdog(virtual_board, broker, name, limit_ms):
    board = with_tls(virtual_board, broker, name, heat_meters(1), 900, handshake_ms=300_000)
    halt = run_until(board, lambda: board.reports("halt"), 1000)[0]
    assert halt["cause"] == "watchdog"
    assert halt["at_ms"] - board.reports("handshake")[0]["at_ms"] <= limit_ms


def test_clients_that_stop_reading_cost_no_poll_and_no_reading(virtual_board, broker):
    config = online(broker) | with_page() | {"interval_s": 10}
    stall = (30_000, 90_000)
    board = virtual_board("pico-w", heat_meters(3), config, clients_stall=[stall])
    visitor, links = Visitor(board, config), []
    board.run_for(stall[0])
    while board.state.now_ms < stall[1]:
        links += [visitor.send("GET", path) for path in ("/", "/api/readings.csv")]
        board.run_for(15_000)
    board.run_for(25_000)
    assert all(visitor.read_all(link) == b"" for link in links)  # each was given up
    assert len(visitor.http("GET", "/api/meters").json) == 3
    logged = logged_readings(board.image)
    times = [reading.time_s for reading in logged[3::3]]
    assert len(times) >= 9 and {later - earlier for earlier, later in pairwise(times)} == {10}
    sent = run_until(board, lambda: readings_at(broker)[len(logged) - 1 :] and readings_at(broker))
    assert [each["seq"] for each in sent[: len(logged)]] == [each.seq for each in logged]
    assert board.reports("halt") == []
