"""After a client's turn the logger gets the bus, and its own data."""

import socket

import pytest

import umbus
from support.boards import MINUTE_MS, run_until
from support.site import logged_readings
from umbus.link import build_frame
from umbus.master import selection
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.broker import free_port
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import DanfossMeter, HeatMeter, LandisGyrMeter, ZennerMeter
from umbus_tools.virtual_board import HOUR_MS, WIFI

MONTHS = b"\x50\x40"


class Client:
    def __init__(self, board, port):
        self._board = board
        self.link = socket.create_connection(("127.0.0.1", port), 30)

    def ask(self, control, address, payload=b"", wait_ms=700):
        self.link.sendall(build_frame(control, address, payload))
        self._board.run_for(wait_ms)

    def reply(self):
        heard = self.link.recv(1)
        while heard != b"\xe5" and (len(heard) < 2 or len(heard) < heard[1] + 6):
            heard += self.link.recv(1) or pytest.fail("the gateway has hung up")
        return heard

    def tell(self, address, payload):
        """To a primary or a secondary address."""
        if isinstance(address, str):
            self.ask(0x53, 253, selection(address))
            address = 253
        else:
            self.ask(0x40, address)
        self.ask(0x73, address, payload)
        assert self.reply() + self.reply() == b"\xe5\xe5"


@pytest.fixture
def with_client(virtual_board):
    clients = []

    def make(meters, /, **config):
        port = free_port()
        config = {"wifi": WIFI, "gateway": {"port": port}, "interval_s": 60} | config
        board = virtual_board("pico-w", meters, config)
        board.run_for(MINUTE_MS // 2)
        run_until(board, lambda: board.console.read_text().count("meters; the log") == 2, 500)
        clients.append(Client(board, port))
        return board, clients[0]

    yield make
    clients[0].link.close()


def keys_by_address(board):
    found = {}
    for reading in logged_readings(board.image):
        keys = tuple(umbus.decode(reading.frames()[0]).keys)
        found.setdefault(reading.address(), []).append(keys)
    return found


def note_commands(meter):
    commands, obey = [], meter.obey
    meter.obey = lambda payload: commands.append(payload) or obey(payload)
    return commands


@pytest.mark.parametrize("restarts", [False, True])
def test_whatever_a_vanished_client_has_chosen_is_undone(with_client, restarts):
    choices = [
        (DanfossMeter(1, 11), 1, MONTHS),
        (DanfossMeter(2, 12), "00000012", bytes.fromhex("51 C8FF7F13")),
        (LandisGyrMeter(3, 13, fast=True), 3, b"\x51\x0f\xa8\x01"),
        (LandisGyrMeter(4, 14), 4, b"\x51\x08\x14"),
        (ZennerMeter(5, 15), 5, b"\x51\x7f\x7e"),
        (DanfossMeter(6, 16, logger_entries=0), "00000016", MONTHS),
    ]
    untouched = DanfossMeter(7, 17)
    commands = note_commands(untouched)
    meters = [meter for meter, _, _ in choices] + [untouched]
    board, client = with_client(meters, meters=["00000011", 2, 3, "00000014", "00000015", 6, 7])
    for _, address, payload in choices:
        client.tell(address, payload)
    client.link.close()
    if restarts:
        board.power_off()
    board.run_for(2 * MINUTE_MS)
    board.power_off()
    keys = keys_by_address(board)
    assert [(len(each), len(set(each))) for each in keys.values()] == [(4, 1)] * 7
    assert meters[2].fast and not commands
    assert len(untouched.sent) == 4


def test_history_is_never_stored_whoever_has_chosen_it(virtual_board):
    meters = [
        DanfossMeter(1, 11, data_set=0x60),
        LandisGyrMeter(2, 12, special=b"\xa8\x02", fast=True),
        LandisGyrMeter(3, 13, special=b"\xaa\x00"),
        DanfossMeter(4, 14),
        DanfossMeter(5, 15, data_set=0x20),
    ]
    meters[4].obey = lambda payload: None
    commands = note_commands(meters[0])
    entries = [1, 2, 3, {"address": 4, "data_set": "months"}, 5]
    board = virtual_board("esp32", meters, {"meters": entries, "battery": True})
    board.run(HOUR_MS // 2 + MINUTE_MS)
    keys = keys_by_address(board)
    assert (
        b"heat_energy" in keys["1"][0] and b"energy" in keys["2"][0] and b"energy" in keys["3"][0]
    )
    assert b"heat_energy_day_or_month_log" in keys["4"][0] and "5" not in keys
    assert "meter 5: the meter sends its history" in board.console.read_text()
    assert commands == [b"\x50"] * 2 and meters[1].fast  # and nothing at a later wake


def test_a_client_goes_on_in_a_history_after_the_loggers_turn(with_client):
    meter = DanfossMeter(1, 11)
    board, client = with_client([meter])
    client.tell(1, MONTHS)
    dates = []
    for control in (0x7B, 0x5B, 0x7B):
        client.ask(control, 1, wait_ms=4000)
        dates.append(umbus.decode(client.reply()).records[0].value_text()[:10])
        board.run_for(MINUTE_MS)
    assert dates == ["2026-01-01", "2025-12-01", "2025-11-01"]
    board.power_off()
    assert len(set(keys_by_address(board)["1"])) == 1
    assert "detours.json" not in read_files(board.image)


@pytest.mark.parametrize("controls", [(0x7B,), (0x7B, 0x5B)], ids=["same FCB", "toggled"])
def test_a_controller_that_asks_every_second_shares_the_bus(with_client, controls):
    board, client = with_client([*heat_meters(10), HeatMeter(11, 99)], meters=list(range(1, 11)))
    for at in range(140):
        client.ask(controls[at % len(controls)], 11, wait_ms=1000)
    assert {umbus.decode(client.reply()).id for _ in range(120)} == {"00000099"}
    board.power_off()
    assert [len(each) for each in keys_by_address(board).values()] == [4] * 10
