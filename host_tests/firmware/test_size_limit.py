"""A broker that hangs up on a large message, and a link that merely seems to."""

import json
from decimal import Decimal

import pytest

from support.boards import MINUTE_MS, online, run_until
from support.site import ENERGY_RECORD, VOLUMES, full_meter, last_status, logged_readings
from umbus_logger.uplink.cutting import CutObject
from umbus_tools.host.mosquitto import PROGRAM, Mosquitto
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.simulator import Meter
from umbus_tools.virtual_board import HOUR_MS

needs_mosquitto = pytest.mark.skipif(not PROGRAM, reason="Mosquitto is not installed")
TOO_LARGE = "too large for the broker"


def limited(size):
    return Mosquitto("allow_anonymous true", f"max_packet_size {size}")


def assert_first_volumes(reading):
    """`full_meter` holds 1 litre, 2 litres, and so on."""
    litres = [Decimal(value) * 1000 for value in reading["values"].values()]
    assert litres and litres == list(range(1, len(litres) + 1))
    assert reading["units"] == dict.fromkeys(reading["values"], "m³")


class Cutter:
    """Cuts the connection once a client has sent so much of a message to a meter's topic."""

    def __init__(self, level, after_bytes, times):
        self.times = times
        self._topic, self._after_bytes, self._sent = b"/%s/reading" % level, after_bytes, b""

    def __call__(self, data, from_client):
        if from_client:
            self._sent = (b"" if data.startswith(b"\x10") else self._sent) + data
            if self.times and len(self._sent.partition(self._topic)[2]) > self._after_bytes:
                self.times, self._sent = self.times - 1, b""
                return None
        return data


@needs_mosquitto
def test_what_fits_is_sent_and_the_rest_goes_on(virtual_board):
    meters = [full_meter(1, 3), full_meter(2, 16), *heat_meters(3)[2:]]
    with limited(4096) as broker:
        board = virtual_board("pico-w", meters, online(broker) | {"home_assistant": True})
        run_until(board, lambda: sum(m.topic.endswith("/problem") for m in broker.messages) == 3)
        run_until(board, lambda: last_status(broker)["backlog"] == 0)
    three, sixteen, small = readings_at(broker)
    assert (three["error"], sixteen["error"], small.get("error")) == (TOO_LARGE, TOO_LARGE, None)
    assert three["raw"] == [frame.hex().upper() for frame in meters[0].sent]
    assert (sixteen["id"], sixteen["raw"]) == ("77000002", []) and len(sixteen["values"]) > 50
    assert_first_volumes(three)
    assert_first_volumes(sixteen)
    assert last_status(broker)["broker_limit_bytes"] == 4096
    [state] = [m.payload for m in broker.messages if m.topic.endswith("77000002/state")]
    assert json.loads(state)["cut"] and json.loads(state)["volume_storage_100"] == 0.1
    board.power_off()
    assert logged_readings(board.image)[1].frames() == meters[1].sent


@needs_mosquitto
def test_a_battery_logger_remembers_the_limit_through_deep_sleep(virtual_board):
    with limited(4096) as broker:
        config = online(broker) | {"battery": {"upload_every": 1, "radio_limit_s": 9}}
        board = virtual_board("esp32", [full_meter(1, 6), *heat_meters(2)[1:]], config)
        board.run(HOUR_MS + MINUTE_MS)
    assert [each.get("error") for each in readings_at(broker)] == [TOO_LARGE, None] * 5
    assert board.console.read_text().count("the broker refuses") == 2  # 8 kB, and then 4
    assert last_status(broker)["broker_limit_bytes"] == 4096


@needs_mosquitto
def test_a_large_status_and_reply_block_nothing(virtual_board):
    meters = [Meter(number, number, pages=(ENERGY_RECORD,)) for number in range(1, 21)]
    entries = [{"address": number, "name": f"{number:x>60}"} for number in range(1, 21)]
    with limited(1024) as broker:
        board = virtual_board("pico-w", meters, online(broker) | {"meters": entries})
        run_until(board, lambda: len(readings_at(broker)) == 20)
        broker.publish("umbus/logger/command", '{"command": "read", "id": 7}')
        [reply] = run_until(board, lambda: [m for m in broker.messages if "/reply" in m.topic])
        run_until(board, lambda: len(readings_at(broker)) == 40)
    assert json.loads(reply.payload).items() >= {"id": 7, "ok": True, "cut": True}.items()
    status = last_status(broker)
    assert (status["online"], status["cut"], status["broker_limit_bytes"]) == (True, True, 1024)
    assert not any("error" in reading for reading in readings_at(broker))


def test_a_weak_link_costs_no_values(virtual_board, broker):
    broker.tamper = cutter = Cutter(b"77000001", 3000, times=7)
    board = virtual_board("pico-w", [full_meter(1, 4)], online(broker))
    [reading] = run_until(board, lambda: readings_at(broker), 1000)
    assert (cutter.times, len(reading["values"]), len(reading["raw"])) == (0, 4 * VOLUMES, 4)


def test_a_late_hang_up_is_a_limit_in_the_end_and_resend_tries_again(virtual_board, broker):
    broker.tamper = cutter = Cutter(b"77000001", 4096, times=100)
    board = virtual_board("pico-w", [full_meter(1, 3)], online(broker))
    [reading] = run_until(board, lambda: readings_at(broker), 1000)
    assert reading["error"] == TOO_LARGE
    cutter.times = 0
    run_until(board, lambda: last_status(broker)["backlog"] == 0)
    broker.publish("umbus/logger/command", '{"command": "resend", "seq": 1}')
    run_until(board, lambda: "broker_limit_bytes" not in last_status(broker))
    assert len(readings_at(broker)[0]["values"]) == 3 * VOLUMES


def test_a_broker_that_hangs_up_on_alarms_gets_the_readings(virtual_board, broker):
    def tamper(data, from_client):
        return None if from_client and b"umbus/logger/alarm" in data else data

    broker.tamper = tamper
    meter = Meter(1, 11, pages=(ENERGY_RECORD,), status=0x04)
    board = virtual_board("pico-w", [meter], online(broker) | {"interval_s": 60})
    run_until(board, lambda: len(readings_at(broker)) >= 3, 1000)
    assert not [m for m in broker.messages if m.topic.endswith("/alarm")]
    broker.tamper = lambda data, from_client: data
    [alarm] = run_until(board, lambda: [m for m in broker.messages if "/alarm" in m.topic], 1000)
    assert json.loads(alarm.payload)["alarm"] == "meter_fault"


def test_an_object_stays_json_wherever_it_is_cut():
    whole = json.dumps({"a": 'x\\", {[', "b": [{"c": 1, "d": [2, 3]}, "\\"], "e": {"f": 4, "g": 5}})
    pieces = [whole[at : at + 7].encode() for at in range(0, len(whole), 7)]
    cuts = {room: b"".join(CutObject(pieces, room)) for room in range(13, len(whole) + 13)}
    assert all(len(cut) <= room and json.loads(cut)["cut"] for room, cut in cuts.items())
    assert rb'{"a": "x\\\", {[", "b": [{"c": 1, "d": [2]}], "cut": true}' in cuts.values()
