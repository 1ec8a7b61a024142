"""Several readings are on their way at once, in order and at least once."""

import json
import re

import pytest

from support.boards import MINUTE_MS, Visitor, online, run_until, unplanned_halts, with_page
from support.site import ENERGY_RECORD, full_meter, last_status
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import Meter
from umbus_tools.virtual_board import HOUR_MS

COUNT = 16
WINDOW = 8
WINDOW_BYTES = 4000
COMMAND = "umbus/logger/command"
PUBACK = 0x40
TELL_OF_LATEST = """
from umbus_logger.store.log import Log
from umbus_logger.uplink.readings import Readings
# The build shortens private names. Only `_latest` takes a number and gives a reading.
def telling(method):
    def call(self, *arguments):
        outcome = method(self, *arguments)
        if hasattr(outcome, "readout") and arguments == (outcome.seq,):
            print("latest", outcome.seq, True)
        return outcome
    return call
for name, method in list(Readings.__dict__.items()):
    if name[1:].isdigit() and callable(method):
        setattr(Readings, name, telling(method))
Log.share_heap = lambda *_: None  # so that a long read-out is stored whole
"""


class Gate:
    """Holds back the broker's acknowledgements from the third reading on."""

    def __init__(self):
        self.is_holding, self.cuts = True, 0
        self._sent = self._held = b""

    def __call__(self, data, from_client):
        if from_client:
            self._sent += data
            return data
        if self.cuts:
            self.cuts, self._held = self.cuts - 1, b""
            return None
        if not self.is_holding:
            data, self._held = self._held + data, b""
            return data
        late = [packet_id for packet_id, seq in self._readings() if int(seq) >= 3]
        passed = b""
        while data:  # the broker's packets are short here
            packet, data = data[: 2 + data[1]], data[2 + data[1] :]
            if packet[0] == PUBACK and packet[2:] in late:
                self._held += packet
            else:
                passed += packet
        return passed

    def seqs(self):
        return [int(seq) for _, seq in self._readings()]

    def _readings(self):
        return re.findall(rb'(?s)/reading(..)\{"logger".*?"seq": (\d+),', self._sent)


def small_meters():
    return [Meter(number, number, pages=(ENERGY_RECORD,)) for number in range(1, COUNT + 1)]


def cursor(board):
    return json.loads(read_files(board.image)["log.json"])["seqs"][0]


@pytest.fixture
def held_up(virtual_board, broker):
    """Makes a board whose uplink waits for the third reading's acknowledgement."""

    def make(meters):
        config = online(broker, timeout_s=60) | with_page()
        board = virtual_board("pico-w", meters, config, wifi_down=[(0, 20_000)])  # for the cycle
        gate = broker.tamper = Gate()
        run_until(board, gate.seqs)
        visitor = Visitor(board, config)
        run_until(board, lambda: visitor.status()["backlog"] <= COUNT - 2)
        board.run_for(1000)
        return board, gate, visitor

    return make


def arrived(broker):
    broker.catch_up()
    return [each for each in list(broker.messages) if each.topic.endswith("/reading")]


@pytest.mark.parametrize("meters", [small_meters, lambda: heat_meters(COUNT)], ids=["8", "4000 B"])
def test_a_window_goes_out_and_a_cut_repeats_just_the_unacknowledged(held_up, broker, meters):
    board, gate, visitor = held_up(meters())
    size = len(run_until(board, lambda: arrived(broker)[2:])[0].payload)
    last = 2 + min(WINDOW, WINDOW_BYTES // size)
    run_until(board, lambda: len(arrived(broker)) >= last)
    assert visitor.status()["backlog"] == COUNT - 2
    assert last > 4 and gate.seqs() == list(range(1, last + 1))

    gate.cuts = 1
    broker.publish(COMMAND, "{}")  # gives the gate something to cut
    run_until(board, lambda: "closed by the other side" in board.console.read_text())
    assert cursor(board) == 3
    gate.is_holding = False
    run_until(board, lambda: cursor(board) == COUNT + 1, 1000)
    seqs = [json.loads(each.payload)["seq"] for each in arrived(broker)]
    assert seqs == [*range(1, last + 1), *range(3, COUNT + 1)]


def test_late_acknowledgements_do_not_undo_a_resend(held_up, broker):
    board, gate, visitor = held_up(small_meters())
    broker.publish(COMMAND, '{"command": "resend", "seq": 2}')
    run_until(board, lambda: visitor.status()["backlog"] == COUNT - 1)
    gate.is_holding = False
    broker.publish(COMMAND, "{}")  # takes the acknowledgements along
    run_until(board, lambda: cursor(board) == COUNT + 1, 1000)
    seqs, again = gate.seqs(), list(range(2, COUNT + 1))
    assert seqs[-len(again) :] == again
    assert seqs[: -len(again)] in (list(range(1, 3 + WINDOW)), list(range(1, 4 + WINDOW)))
    assert board.console.read_text().count("MQTT: connected") == 1


def test_what_is_sent_without_a_reader_is_what_an_export_gives(
    virtual_board, broker, umbus_command
):
    # The last cycle is read before the time server is asked again, and sent after the step.
    board = virtual_board(
        "pico-w",
        [*heat_meters(2), full_meter(3, telegrams=10)],
        online(broker) | {"interval_s": 3600, "battery": {"upload_every": 1}},
        prelude=TELL_OF_LATEST,
        clock_steps=[(HOUR_MS, 600)],
    )
    board.run(7 * HOUR_MS + MINUTE_MS)
    sent = list(dict.fromkeys(each.payload.decode() for each in arrived(broker)))
    exported = umbus_command("export", "--flash", board.image, "--format", "jsonl").stdout
    assert sent == exported.splitlines() and unplanned_halts(board) == []
    assert [json.loads(each)["time"][11:16] for each in sent[-9::3]] == ["13:00", "14:00", "15:00"]
    assert last_status(broker)["time"][11:16] == "15:10"
    by_latest = re.findall(r"latest (\d+) True", board.console.read_text())
    assert set(map(int, by_latest)) == set(range(4, 25))
    assert sum(name.endswith(".seg") for name in read_files(board.image)) > 1
