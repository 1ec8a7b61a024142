"""The firmware under MicroPython, from the simulated meters to the broker."""

import time
from datetime import datetime

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from support.site import ENERGY_RECORD, logged_readings, wait_until
from umbus_tools.host.broker import Broker
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import ElectricityMeter, HeatMeter, Meter, WaterMeter, demo_meters


@pytest.mark.parametrize("make_broker", [best_broker, Broker], ids=["best", "amqtt"])
def test_every_telegram_reaches_flash_and_broker_as_it_was_sent(site, make_broker):
    meters = [Meter(5, "26333010", pages=(ENERGY_RECORD,)), ElectricityMeter(6, "58800192")]
    site.connect(meters, make_broker(), instant=False)
    site.config["meters"] = [{"address": "5"}, {"address": 58800192, "name": "Küche/1+#"}]
    site.run(cycles=2)
    first, second, third, fourth = readings = site.readings()
    assert [reading["seq"] for reading in readings] == [1, 2, 3, 4]
    assert first["topic"] == "umbus/site/26333010/reading"
    assert second["topic"] == "umbus/site/Küche%2F1%2B%23/reading"
    assert (first["values"], first["units"]) == ({"energy": "12345.67"}, {"energy": "kWh"})
    assert first["raw"] + third["raw"] == [frame.hex().upper() for frame in meters[0].sent]
    assert second["raw"] + fourth["raw"] == [frame.hex().upper() for frame in meters[1].sent]
    assert abs(datetime.fromisoformat(first["time"]).timestamp() - time.time()) < 60
    assert {message.qos for message in site.broker.messages} == {1}
    assert [len(reading.frames()) for reading in logged_readings(site.image)] == [1, 3, 1, 3]
    assert site.bus.frames == 2 * (2 + 4 + 1)  # the last is the deselection


def test_a_dead_meter_holds_up_no_other_and_is_reported(site):
    site.connect([HeatMeter(1, 11, deaf=True), WaterMeter(2, 22)], best_broker())
    site.config["meters"][0]["attempts"] = 1
    site.run(cycles=2)
    assert [reading["id"] for reading in site.readings()] == ["00000022"] * 2
    status = site.messages("/status")[-1]
    assert status["meters"] == {"1": "silence", "2": "ok"}
    assert (status["backlog"], status["online"], status["version"]) == (0, False, "0.1.0")
    assert 800_000 < status["free_flash_bytes"] < 848 * 1024 and status["free_heap_bytes"] > 0


def test_polls_keep_to_the_wall_clock(site):
    site.connect(heat_meters(1), best_broker(), interval_s=2).start()
    seconds = [int(reading["time"][17:19]) for reading in site.await_readings(4)[1:]]
    assert sum(second % 2 == 0 for second in seconds) >= 2  # a busy machine may delay one


def test_a_data_set_is_chosen_before_each_read_out(site):
    site.connect(demo_meters()[4:5], best_broker())
    site.config["meters"][0]["select"] = ["danfoss.volume"]
    site.run(cycles=1)
    assert "volume" in site.readings()[0]["values"] and "power" not in site.readings()[0]["values"]


def test_a_meters_key_opens_its_telegrams_and_is_never_shown(site):
    key = bytes(range(16))

    class Encrypting(Meter):
        def hear(self, *request):
            reply = super().hear(*request)
            if len(reply or b"") > 21:
                header = reply[4:17] + b"\x10\x05"
                start = header[7:9] + header[3:7] + header[9:11] + header[11:12] * 8
                cipher = Cipher(algorithms.AES(key), modes.CBC(start)).encryptor()
                body = header + cipher.update(reply[19:-2])
                reply = reply[:4] + body + bytes([sum(body) % 256, 0x16])
            return reply

    site.connect([Encrypting(1, 11, pages=(b"//" + ENERGY_RECORD + b"/" * 8,))], best_broker())
    site.config["meters"][0]["key"] = key.hex()
    site.run(cycles=1)
    assert site.readings()[0]["values"] == {"energy": "12345.67"}
    assert key.hex() not in site.console + str(site.broker.messages).lower()


def test_a_killed_logger_goes_on_in_the_same_log(site):
    site.connect(heat_meters(2), best_broker(), interval_s=1).start()
    site.await_readings(4)
    site.process.kill()
    site.process.wait()
    site.run(cycles=1)
    readings = site.readings()
    assert len({reading["log"] for reading in readings}) == 1
    assert [each["seq"] for each in readings] == [each.seq for each in logged_readings(site.image)]
    wait_until(lambda: {"online": False} in site.messages("/status"))  # the last will


def test_labels_and_details_are_retained_and_sent_again_only_when_they_change(site):
    meters = [Meter(5, 11, medium=0x0A, pages=(ENERGY_RECORD,)), demo_meters()[2]]
    site.connect(meters, best_broker(), interval_s=1).start()
    site.await_readings(8)
    first, second = wait_until(lambda: len(infos := site.messages("/info")) >= 2 and infos)
    assert (first["id"], first["labels"]) == ("00000011", {"energy": "Cooling energy"})
    assert (second["manufacturer"], second["details"]["mode"]) == ("LUG", "normal")
    meters[0].id = "00000022"
    assert wait_until(lambda: site.messages("00000022/info"))[0]["address"] == "5"
    assert len(site.messages("/info")) == 3
