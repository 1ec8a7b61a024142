"""A board that knows neither its meters nor its network."""

import json
from itertools import pairwise

import pytest

from support.site import PASSWORD, Site, logged_readings, wait_until
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.broker import free_port
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.simulator import HeatMeter, WaterMeter
from umbus_tools.virtual_board import WIFI
from umbus_tools.virtual_board.usb import plugged_in

MINUTE_MS = 60_000


def page_config():
    return {"web": {"password": PASSWORD, "setup_password": "set-up-secret", "port": free_port()}}


def remembered(board):
    return [
        entry["address"] for entry in json.loads(read_files(board.image)["meters.json"])["meters"]
    ]


@pytest.mark.parametrize("battery", [False, True], ids=["mains", "battery"])
def test_meters_are_discovered_and_remembered(virtual_board, battery):
    meters = [HeatMeter(0, 11110001), HeatMeter(0, 11110002), WaterMeter(9, 7, selectable=False)]
    board = virtual_board("esp32", meters, {"meters": [], "battery": battery})
    board.run(10 * MINUTE_MS)
    assert sorted(remembered(board)) == ["111100012D4D0104", "111100022D4D0104", "9"]
    frames = board.bus.frames
    board.run(11 * MINUTE_MS)
    assert board.bus.frames - frames == 3 * 2 + 1  # the last is the deselection
    assert len(logged_readings(board.image)) == 6


def test_an_empty_bus_is_searched_again(virtual_board):
    board = virtual_board("pico-w", [], {})
    transmit = board.bus.transmit

    def connect_later(data, start_us, *rest):
        board.bus.meters = board.bus.meters or heat_meters(int(start_us > 300e6))
        return transmit(data, start_us, *rest)

    board.bus.transmit = connect_later
    board.run(20 * MINUTE_MS)
    assert logged_readings(board.image)


def test_a_scan_on_request_adds_meters_forgets_none_and_lets_polls_through(virtual_board):
    first, second, third = heat_meters(3)
    with best_broker() as broker:
        mqtt = {"host": "127.0.0.1", "port": broker.port}
        board = virtual_board(
            "pico-w", [first, second], {"meters": [], "interval_s": 20, "wifi": WIFI, "mqtt": mqtt}
        )
        board.run(5 * MINUTE_MS)
        board.bus.meters = [first, third]

        def ask_once_subscribed(data, from_client):
            if not from_client and b"\x90\x03" in data:  # SUBACK, perhaps behind a PUBACK
                broker.publish("umbus/logger/command", '{"command": "scan"}')
            return data

        broker.tamper = ask_once_subscribed
        board.run(12 * MINUTE_MS)
    [reply] = [
        json.loads(each.payload) for each in broker.messages if each.topic.endswith("/reply")
    ]
    assert sorted(found["id"] for found in reply["meters"]) == [first.id, third.id]
    assert sorted(address[:8] for address in remembered(board)) == [first.id, second.id, third.id]
    times = [each.time_s for each in logged_readings(board.image) if first.id in each.address()]
    assert max(later - earlier for earlier, later in pairwise(times)) <= 30


@pytest.mark.parametrize("name", ["esp32", "pico-w"])
def test_the_access_point_is_secured_and_open_for_a_while(virtual_board, name):
    pressed = [(20 * MINUTE_MS, 20 * MINUTE_MS + 500)]
    board = virtual_board(name, heat_meters(1), page_config(), button_pressed=pressed)
    board.run(40 * MINUTE_MS)
    by_minute = {event["at_ms"] // MINUTE_MS: event for event in board.reports("access_point")}
    assert {minute: event["active"] for minute, event in by_minute.items()} == {
        0: True,
        15: False,
        20: True,
        35: False,
    }
    assert (by_minute[0]["key"], by_minute[0]["security"]) == ("set-up-secret", 4)
    assert "secret" not in board.console.read_text()


def test_with_wifi_there_is_no_access_point(virtual_board):
    board = virtual_board("esp32", heat_meters(1), page_config() | {"wifi": WIFI})
    board.run(MINUTE_MS)
    assert board.reports("access_point") == [] and "Wi-Fi: joined" in board.console.read_text()


def test_set_up_from_the_page_dates_and_uploads_what_was_logged_meanwhile(virtual_board, tmp_path):
    phone = Site(tmp_path)
    phone.config = page_config()
    phone.config["web"]["setup_minutes"] = 1
    board = virtual_board("pico-w", heat_meters(1), phone.config)

    def openings():
        return [event["active"] for event in board.reports("access_point")]

    with best_broker() as broker, plugged_in(board, speed=30):
        wait_until(lambda: openings() == [True, False])
        mistyped = {"wifi": WIFI | {"password": "mistyped"}}
        assert phone.http("PUT", "/api/settings", mistyped).status == 200
        wait_until(lambda: openings()[2:])  # so that the installer can try again
        assert "wrong password" in phone.http("GET", "/api/status").json["uplink_error"]
        mqtt = {"host": "broker.example", "port": broker.port}
        assert phone.http("PUT", "/api/settings", {"wifi": WIFI, "mqtt": mqtt}).status == 200
        first = wait_until(lambda: readings_at(broker))[0]
        assert phone.http("PUT", "/api/time", {"utc_s": 5}).status == 400
        assert phone.http("PUT", "/api/time", {"utc_s": 1_893_456_000}).status == 200
        assert phone.http("GET", "/api/status").json["time"].startswith("2030-01-01")
    assert (first["seq"], first["time"][:16]) == (1, "2027-01-15T08:02")
