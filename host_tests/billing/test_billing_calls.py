"""Consumption, alarms and a meter's past over HTTP and MQTT."""

import json
from datetime import datetime
from decimal import Decimal

from support.boards import Visitor, online, run_until, with_page
from support.books import BERLIN, export
from support.building import Counter, flats
from umbus_tools.simulator import DanfossMeter, LandisGyrMeter

EVE_OF_FEBRUARY_S = 1_801_436_280  # 2027-01-31T23:58:00+01:00


def visit(virtual_board, meters, entries, start_utc_s=EVE_OF_FEBRUARY_S, **config):
    config |= with_page() | {"meters": entries, "time_zone": BERLIN, "interval_s": 86400}
    config.setdefault("wifi", {"ssid": "basement", "password": "wifi-secret"})
    board = virtual_board("pico-w", meters, config, start_utc_s=start_utc_s)
    board.run_for(30_000)
    return board, Visitor(board, config)


def rows(visitor, query=""):
    answer = visitor.http("GET", "/api/consumption?format=jsonl&" + query)
    assert answer.status == 200, answer.body
    return [json.loads(line, parse_float=Decimal) for line in answer.body.splitlines()]


def test_midnight_is_read_and_the_api_gives_what_the_export_gives(virtual_board):
    meters = [Counter(at, at) for at in range(1, 19)]
    board, visitor = visit(virtual_board, meters, flats(*range(1, 19)), EVE_OF_FEBRUARY_S - 60)
    for meter in meters:
        meter.litres += meter.primary
    board.run_for(200_000)
    meters[0].litres += 500
    assert visitor.http("POST", "/api/read", {"name": "flat-1"}).json == {"ok": True}
    january, february = rows(visitor, "meter=flat-1")
    assert (january["consumption"], january["read_at"]) == (
        Decimal("0.001"),
        "2027-02-01T00:00:00+01:00",
    )
    assert february["consumption"] == Decimal("0.5") and "latest read-out" in february["note"]
    assert [row["period"] for row in rows(visitor, "period=day&to=2027-01")] == ["2027-01-31"] * 18
    served = visitor.http("GET", "/api/consumption?semicolons=1").body.decode()
    for query in ("period=week", "from=soon", "meter=nobody", "format=xml"):
        assert visitor.http("GET", "/api/consumption?" + query).status == 400
    board.power_off()
    from_pc = export(board.image, "--period", "month", "--semicolons")
    assert sorted(served.split("\r\n")) == sorted(from_pc.split("\r\n"))


def test_a_call_can_say_whether_it_means_a_name_or_an_address(virtual_board):
    meters = [Counter(1, 11), Counter(2, 22)]
    entries = [{"address": 1, "name": "2"}, {"address": 2, "name": "1"}]
    _, visitor = visit(virtual_board, meters, entries)
    for body, meter in (({"meter": "1"}, 1), ({"name": "1"}, 1), ({"address": 1}, 0)):
        before = len(meters[meter].sent)
        visitor.http("POST", "/api/read", body)
        assert len(meters[meter].sent) == before + 1
    assert visitor.http("DELETE", "/api/meters/1").status == 200
    assert [each["address"] for each in visitor.http("GET", "/api/meters").json] == ["2"]
    assert visitor.http("DELETE", "/api/meters/1").status == 200  # now only a name is left
    assert visitor.http("POST", "/api/read", {"name": None}).status == 404


def test_the_page_is_told_of_alarms(virtual_board):
    meter = Counter(1, 11, status=0x08)
    _, visitor = visit(virtual_board, [meter], [{"address": 1, "name": 'a "flat"'}])
    alarms = visitor.http("GET", "/api/alarms").json
    assert alarms["active"] == [{"alarm": "meter_fault", "meter": 'a "flat"', "address": "1"}]
    assert visitor.http("GET", "/api/meters").json[0]["alarms"] == ["meter_fault"]
    meter.status = 0
    visitor.http("POST", "/api/read", {})
    alarms = visitor.http("GET", "/api/alarms").json
    assert alarms["active"] == [] and [each["active"] for each in alarms["events"]] == [True, False]


def test_a_new_installation_starts_with_its_meters_past(virtual_board, broker):
    meters = [LandisGyrMeter(1, 11, stored_months=6), DanfossMeter(2, 22), Counter(3, 33)]
    for meter in meters:
        meter.clock = datetime(2027, 1, 15, 9, 2)
    board, visitor = visit(virtual_board, meters, flats(1, 2, 3), 1_800_000_123, **online(broker))
    assert visitor.http("POST", "/api/past", {"meter": "flat-1"}).json == {
        "ok": True,
        "fetched": 6,
        "added": 6,
    }
    assert visitor.http("POST", "/api/past", {"meter": "flat-1", "months": 2}).json["added"] == 0
    refusal = visitor.http("POST", "/api/past", {"meter": "flat-3"})
    assert refusal.status == 400 and "UH50" in refusal.json["error"]
    assert visitor.http("POST", "/api/past", {"meter": "flat-1", "months": "all"}).status == 400
    broker.publish("umbus/logger/command", b'{"command": "past", "address": 2, "months": 6}')
    replies = run_until(board, lambda: [m for m in broker.messages if m.topic.endswith("/reply")])
    assert json.loads(replies[0].payload)["added"] == 6

    starts = [datetime(2026 + month // 12, month % 12 + 1, 1) for month in range(7, 13)]
    for meter, key in zip(meters, ("energy", "heat_energy")):
        true_kwh = [int(meter.measure(start).energy_kwh) for start in starts]
        own = [row for row in rows(visitor, f"address={meter.primary}") if row["key"] == key]
        assert [row["period"] for row in own] == [f"{start:%Y-%m}" for start in starts]
        assert [row["consumption"] for row in own[:-1]] == [
            later - earlier for earlier, later in zip(true_kwh, true_kwh[1:])
        ]
        assert all("own stored value" in row["note"] for row in own)
    visitor.http("POST", "/api/read", {})
    for meter, key in zip(visitor.http("GET", "/api/meters").json, ("energy", "heat_energy")):
        assert key in [value["key"] for value in meter["values"] if value["current"]]
