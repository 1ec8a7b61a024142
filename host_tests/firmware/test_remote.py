import json
from datetime import datetime

import pytest

from support.site import wait_until
from umbus_tools.host.broker import Broker
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters

TOPIC = "umbus/site/command"


@pytest.fixture(params=[best_broker, Broker], ids=["best", "amqtt"])
def running(site, request):
    site.connect(heat_meters(2), request.param(), interval_s=86400 * 30)
    site.config["meters"][1] = {"address": site.meters[1].id, "name": "flat"}
    return site


def start(site):
    site.start().await_readings(2)


def ask(site, request):
    earlier = len(site.messages("/reply"))
    site.broker.publish(TOPIC, request if isinstance(request, bytes) else json.dumps(request))
    return wait_until(lambda: site.messages("/reply")[earlier:])[0]


def test_read_now_and_send_again(running):
    start(running)
    assert ask(running, {"command": "read", "meter": "flat", "id": 7}) == {
        "id": 7,
        "command": "read",
        "ok": True,
        "meters": [{"meter": "flat", "result": "ok"}],
    }
    assert running.await_readings(3)[2]["topic"] == "umbus/site/flat/reading"
    assert ask(running, {"command": "resend", "seq": 2})["seq"] == 2
    wait_until(lambda: len(running.messages("/reading")) == 5)
    first, second, third, *again = running.messages("/reading")
    assert again == [second, third]


def test_a_bad_command_gets_a_reason_and_stops_nothing(running):
    start(running)
    running.broker.publish(TOPIC, b"x" * 50_000)
    for request, reason in [
        (b"\xff\xfe{", "expected a JSON object"),
        ({"command": "explode"}, "allowed: read, resend, scan, set"),
        ({"command": "read", "meter": None}, "name or address"),
        ({"command": ["read"]}, "unknown command"),
        ({"command": "read", "meter": {"a": 1}}, "name or address"),
        ({"command": "resend", "seq": "all"}, "seq: give a whole number"),
        ({"command": "resend", "seq": 1, "log": "00000000"}, "this logger's log is"),
        ({"command": "set", "meter": 1, "time": "2020-01-01T00:00"}, '"meter_changes": true'),
    ]:
        reply = ask(running, request)
        assert not reply["ok"] and reason in reply["error"]
    assert running.meters[0].clock.year == 2026
    assert running.console.count("MQTT: connected") == 1


def test_a_meter_is_changed_where_that_is_allowed(running):
    running.config["mqtt"]["meter_changes"] = True
    start(running)
    assert ask(running, {"command": "set", "meter": 1, "time": "2011-09-01T13:42"})["ok"]
    assert running.meters[0].clock.date() == datetime(2011, 9, 1).date()
    assert not ask(running, {"command": "set", "meter": 1, "time": "2011-19-01T13:42"})["ok"]
    assert "lose" in ask(running, {"command": "set", "meter": 1, "primary_address": 9})["error"]
    assert ask(running, {"command": "set", "meter": "flat", "primary_address": 9})["ok"]
    assert [meter.primary for meter in running.meters] == [1, 9]


def test_a_retained_command_is_not_run_at_each_connect(running):
    running.broker.publish(TOPIC, '{"command": "read", "id": "old"}', retain=True)
    start(running)
    ask(running, {"command": "resend", "seq": 99, "id": "new"})
    assert [reply["id"] for reply in running.messages("/reply")] == ["new"]
    assert len(running.meters[0].sent) == 1
