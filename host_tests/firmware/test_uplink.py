import json
import subprocess
from itertools import pairwise

import pytest

from support.certificates import certificate
from support.site import logged_readings, wait_until
from umbus_tools.host.broker import free_port
from umbus_tools.host.mosquitto import PROGRAM, Mosquitto, best_broker
from umbus_tools.host.sites import heat_meters, run_on_ram_flash

needs_mosquitto = pytest.mark.skipif(not PROGRAM, reason="Mosquitto is not installed")


def assert_nothing_lost(site):
    site.stop()
    site.broker.tamper = lambda data, from_client: data
    site.run(cycles=1)
    logged = [reading.frames()[0].hex().upper() for reading in logged_readings(site.image)]
    assert [reading["raw"][0] for reading in site.readings()] == logged


def test_the_backlog_arrives_when_a_stopped_broker_is_back(site):
    site.connect(heat_meters(2), best_broker(), interval_s=1).start()
    site.await_readings(2)
    site.broker.stop()
    polls = len(site.meters[0].sent)
    wait_until(lambda: len(site.meters[0].sent) > polls + 2)
    site.broker.start()
    site.await_readings(2 * (polls + 3))
    assert_nothing_lost(site)


@pytest.mark.parametrize("lost", ["half of the message", "the acknowledgement"])
def test_a_restart_in_mid_publish_repeats_the_reading(site, lost):
    site.connect(heat_meters(5), best_broker(), interval_s=3600)
    third, sent = b'"seq": 3', bytearray()

    def tamper(data, from_client):
        if not from_client:
            return b"" if third in sent else data
        passed_bytes = len(sent)
        sent.extend(data)
        if lost == "half of the message" and third in sent:
            return data[: max(0, sent.index(third) - passed_bytes)]
        return data

    site.broker.tamper = tamper
    site.start()
    wait_until(lambda: third in sent)
    if lost == "the acknowledgement":
        site.await_readings(3)
    site.broker.stop()
    site.broker.tamper = lambda data, from_client: data
    before = len(site.messages("/reading"))  # all five may be there, unacknowledged
    site.broker.start()
    wait_until(lambda: 5 in [reading["seq"] for reading in site.messages("/reading")[before:]])
    seqs = [reading["seq"] for reading in site.messages("/reading")]
    # Others that were in flight with it may come twice too, and a run of repeats is in order.
    steps = [later - earlier for earlier, later in pairwise(seqs) if later != earlier + 1]
    assert list(dict.fromkeys(seqs)) == [1, 2, 3, 4, 5] and len(steps) <= 1
    assert seqs.count(3) == (2 if lost == "the acknowledgement" else 1)


@pytest.mark.parametrize("answered", [0, 3], ids=["at once", "after connecting"])
def test_a_silent_broker_delays_no_poll(site, answered):
    answers = []

    def tamper(data, from_client):
        if not from_client:
            answers.append(data)
        return data if from_client or len(answers) <= answered else b""

    site.connect(heat_meters(1), best_broker(), interval_s=1, mqtt={"timeout_s": 6})
    site.broker.tamper = tamper
    site.start()
    wait_until(lambda: "MQTT: no answer within 6 s" in site.console)
    assert len(site.meters[0].sent) >= 4
    assert_nothing_lost(site)


def test_an_idle_link_is_proved_with_pings(site):
    site.connect(heat_meters(1), best_broker(), mqtt={"keepalive_s": 5, "timeout_s": 1}).start()
    site.await_readings(1)
    wait_until(lambda: site.messages("/status")[-1]["backlog"] == 0)
    site.broker.tamper = lambda data, from_client: data if data != b"\xd0\x00" else b""
    wait_until(lambda: site.console.count("MQTT: connected") == 2)
    assert "no answer" in site.console


def test_a_server_that_speaks_no_mqtt(site):
    site.connect(heat_meters(1), best_broker())
    site.broker.tamper = lambda data, from_client: data if from_client else b"HTTP/1.0 400 " * 9
    site.run(cycles=1)
    assert "MQTT: not an MQTT broker" in site.console
    assert_nothing_lost(site)


def test_cycles_end_without_a_broker(site):
    site.connect(heat_meters(1), mqtt={"host": "127.0.0.1", "port": free_port()}).run(cycles=3)
    assert "MQTT: connection refused" in site.console
    assert len(logged_readings(site.image)) == 3


@needs_mosquitto
def test_a_wrong_password_is_named_but_not_shown(site):
    users = site.folder / "users"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "logger", "Geheimnis-ä"], check=True)
    login = {"user": "logger", "password": "wrong-secret"}
    site.connect(heat_meters(1), Mosquitto(f"password_file {users}"), mqtt=login).run(cycles=1)
    assert "check user and password" in site.console and "secret" not in site.console
    site.config["mqtt"]["password"] = "Geheimnis-ä"
    site.run(cycles=1)
    assert [reading["seq"] for reading in site.readings()] == [1, 2]


@needs_mosquitto
def test_more_messages_on_one_connection_than_there_are_packet_ids():
    script = """
import asyncio, json, socket, sys
from umbus_logger.network.connection import Connection
from umbus_logger.uplink.mqtt import Session
async def main():
    connection = Connection(10_000, bool)
    await connection.open(socket.getaddrinfo("127.0.0.1", int(sys.argv[1]))[0][-1])
    session = Session(connection, print, print, lambda: asyncio.sleep_ms(0))
    settings = dict(host="127.0.0.1", user=None, password="", keepalive_s=60)
    await session.connect(settings, "counter", (b"$will", b"gone"))
    for count in range(1, 66001):
        await session.publish(b"$unobserved" if count < 65530 else b"count", [b"%d" % count])
    await session.drain()
    print(json.dumps({"acknowledged": count}))
asyncio.run(main())
"""
    with Mosquitto() as broker:
        assert run_on_ram_flash(script, [], broker.inner_port) == {"acknowledged": 66000}
    assert [json.loads(message.payload) for message in broker.messages] == list(range(65530, 66001))


@needs_mosquitto
@pytest.mark.parametrize(
    "mqtt, demands_client, arrives",
    [
        ({"ca_file": "ca.pem"}, False, True),
        ({"ca_file": "both.pem"}, False, True),
        ({"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}, True, True),
        ({"ca_file": "ca.pem"}, True, False),
        ({"ca_file": "other.pem"}, False, False),
        ({"ca_file": "ca.pem", "host": "127.0.0.1"}, False, False),
    ],
    ids=["verified", "two CAs", "client", "no client", "wrong CA", "wrong name"],
)
def test_tls_verifies_the_broker(site, mqtt, demands_client, arrives):
    folder = site.folder
    authority = certificate(folder, "ca")
    certificate(folder, "other")
    certificate(folder, "broker", authority, "localhost")
    certificate(folder, "client", authority)
    (folder / "both.pem").write_text(
        (folder / "other.pem").read_text() + (folder / "ca.pem").read_text()
    )
    broker = Mosquitto(
        "allow_anonymous true",
        f"cafile {folder}/ca.pem",
        f"certfile {folder}/broker.pem",
        f"keyfile {folder}/broker.key",
        f"require_certificate {json.dumps(demands_client)}",
    )
    site.connect(heat_meters(3), broker, mqtt={"host": "localhost"} | mqtt).run(cycles=2)
    print(site.console)
    assert len(site.readings()) == 6 * arrives
    assert ("connected" in site.console) == arrives
