"""How an ESP32's RAM is divided between Python and the drivers, in the virtual board's model."""

import pytest

from support.boards import MINUTE_MS, Visitor, online, unplanned_halts, with_page
from support.site import logged_readings
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.virtual_board import WIFI

LEAST_SYSTEM_BYTES = 10 * 1024 + 2500 + 8200  # a margin, the UART and joining
ONE_BLOCK_ANCHOR = """
from umbus_boards.esp32 import Port
claim_heap = Port.claim_heap
def claim_and_clear(board, *needs):
    claim_heap(board, *needs)
    for value in board.__dict__.values():
        if type(value) is list:
            value.clear()
Port.claim_heap = claim_and_clear
"""


def with_tls(broker, virtual_board, name, scenario=(), **more):
    config = online(broker, ca_file="/ca.der") | {"meters": [1]} | more
    board = virtual_board(name, heat_meters(1), None, **dict(scenario))
    board.install(config, {"ca.der": b"\x30\x82\0\0"})
    board.run_for(MINUTE_MS)
    broker.catch_up()
    return board, config


@pytest.mark.parametrize("name", ["esp32", "esp32-c3", "esp32-s3"])
def test_pythons_heap_grows_once_and_leaves_the_drivers_their_share(virtual_board, name):
    board = virtual_board(name, heat_meters(1), {"wifi": WIFI})
    board.run(10_000)
    [heaps] = board.reports("heaps")
    assert heaps["python_bytes"] > 125_000 and heaps["system_bytes"] > LEAST_SYSTEM_BYTES
    assert "Wi-Fi: joined" in board.console.read_text()


def test_an_anchor_of_one_block_lets_the_systems_heap_run_dry(virtual_board):
    board = virtual_board("esp32", heat_meters(1), {"wifi": WIFI}, prelude=ONE_BLOCK_ANCHOR)
    board.run(10_000)
    assert "the system's heap has run dry, for UART" in board.faults()
    board.events.clear()


@pytest.mark.parametrize("name", ["esp32", "pico-w"])
def test_a_logger_without_wifi_and_page_never_makes_a_wlan(virtual_board, name):
    board = virtual_board(name, heat_meters(1), {"web": False})
    board.run(2 * MINUTE_MS)
    assert logged_readings(board.image) and board.reports("wlan") == []


def test_a_classic_esp32_leaves_its_radio_off_and_goes_on_logging(virtual_board, broker):
    board, _ = with_tls(broker, virtual_board, "esp32", {"psram_bytes": 0}, **with_page())
    assert "lacks the RAM for Wi-Fi" in board.console.read_text()
    assert logged_readings(board.image) and unplanned_halts(board) == board.reports("wlan") == []


def test_a_board_with_room_for_wifi_alone_refuses_tls_and_goes_on_logging(virtual_board, broker):
    board, config = with_tls(broker, virtual_board, "esp32", **with_page())
    visitor = Visitor(board, config)
    assert "lacks the RAM for TLS" in visitor.status()["uplink_error"]
    assert logged_readings(board.image) and unplanned_halts(board) == []
    assert board.reports("connecting") == broker.messages == []
    refusal = visitor.http("PUT", "/api/settings", {"mqtt": {"host": "other.example"}})
    assert refusal.status == 400 and "lacks the RAM for TLS" in refusal.json["error"]


@pytest.mark.parametrize("name", ["esp32-c3", "esp32-s3"])
def test_a_c3_and_an_s3_keep_the_ram_for_tls(virtual_board, broker, name):
    board, _ = with_tls(broker, virtual_board, name)
    assert board.reports("handshake") and readings_at(broker)
