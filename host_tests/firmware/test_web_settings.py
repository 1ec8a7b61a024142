"""Changes through the API that could lock the owner out, weaken the logger, or undo themselves."""

import base64
import json

import pytest

from support.boards import MINUTE_MS, Visitor, run_until, with_page
from support.site import PASSWORD
from umbus_logger.web.config_file import read_without_meters
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import WaterMeter

CERTIFICATE = bytes.fromhex("30 82 00 01 00")  # the stand-in looks no further


@pytest.fixture
def visit(virtual_board):
    def visit(on_bus, wait_ms=10_000, **config):
        config |= with_page()
        board = virtual_board("pico-w", on_bus, config)
        board.run_for(wait_ms)
        return Visitor(board, config)

    return visit


def basic(password):
    return "Authorization: Basic " + base64.b64encode(f":{password}".encode()).decode()


def test_a_stale_password_locks_nobody_out_and_a_new_one_ends_the_sessions(visit):
    visitor = visit(heat_meters(1), meters=[1])

    def log_in(password):
        answer = visitor.http("POST", "/api/login", {"password": password}, basic("stale"))
        return answer.status, f"Cookie: {answer.headers['Set-Cookie']}"

    def status(header):
        return visitor.http("GET", "/api/status", header=header).status

    assert (status(basic("stale")), status(basic(PASSWORD))) == (401, 429)
    for _ in range(12):
        assert status(basic("stale")) == 401
        visitor.board.run_for(100)
    admitted, cookie = log_in(PASSWORD)
    assert admitted == status(cookie + "\r\n" + basic("stale")) == 200
    for old, new, expected in (("guess", "long-enough", 403), (PASSWORD, "short", 400)):
        answer = visitor.http("PUT", "/api/password", {"old": old, "new": new}, cookie)
        assert answer.status == expected and new.encode() not in answer.body
    change = {"old": PASSWORD, "new": "long-enough"}
    assert visitor.http("PUT", "/api/password", change, cookie).status == 200
    assert (status(cookie), log_in("long-enough")[0]) == (401, 200)


def test_no_change_weakens_the_link_to_the_broker_unless_it_says_so(visit):
    login = {"host": "broker.example", "user": "me", "password": "broker-secret"}
    visitor = visit(heat_meters(1), meters=[1], mqtt=login | {"commands": False})

    def put(**changes):
        answer = visitor.http("PUT", "/api/settings", changes).json
        return answer.get("error") or answer["tls"]

    def upload(offset, data):
        piece = {"file": "ca_file", "offset": offset, "data": base64.b64encode(data).decode()}
        return visitor.http("PUT", "/api/certificate", piece).status

    assert "upload it first" in put(tls="broker")
    assert upload(0, b"no DER") == 200 and "right file" in put(tls="broker", uploaded=["ca_file"])
    pieces = [(0, CERTIFICATE[:2]), (3, CERTIFICATE[3:]), (2, CERTIFICATE[2:])]
    assert [upload(*piece) for piece in pieces] == [200, 400, 200]
    assert put(tls="broker", uploaded=["ca_file"]) == "broker"
    assert put(mqtt=None) == put(name="other") == put(mqtt=False) == "broker"
    visitor.board.power_off()
    assert b"broker-secret" not in read_files(visitor.board.image)["mqtt.json"]
    visitor.board.run_for(10_000)
    assert put(mqtt=login) == "broker"
    assert "give it again" in put(tls="off")
    visitor.board.power_off()
    flash = read_files(visitor.board.image)
    assert json.loads(flash["config.json"])["mqtt"] == login | {
        "commands": False,
        "ca_file": "/ca.der",
    }
    assert flash["ca.der"] == CERTIFICATE and "mqtt.json" not in flash
    visitor.board.run_for(10_000)
    assert put(tls="off", mqtt=login) == "off"


def test_the_last_meter_stays_removed(visit):
    visitor = visit(heat_meters(2), MINUTE_MS, meters=[])
    found = [each["address"] for each in visitor.http("GET", "/api/places").json]
    names = [{"address": address, "name": name} for address, name in zip(found, "ab")]
    swapped = [{"address": address, "name": name} for address, name in zip(found, "ba")]
    for entries, status in ((names, 200), (swapped[:1], 400), (swapped, 200)):
        assert visitor.http("PUT", "/api/meters", {"meters": entries}).status == status
    for address in found:
        assert visitor.http("DELETE", "/api/meters/" + address).status == 200
    assert len(found) == 2 and visitor.http("GET", "/api/places").json == []
    visitor.board.power_off()
    visitor.board.run_for(MINUTE_MS)
    assert visitor.http("GET", "/api/places").json == []


def test_the_first_search_goes_on_after_a_meter_is_named(visit):
    visitor = visit([*heat_meters(1), WaterMeter(9, 7, selectable=False)], 5000, meters=[])
    [first] = run_until(visitor.board, lambda: visitor.http("GET", "/api/places").json, 1000)
    assert visitor.http("PUT", "/api/meters/" + first["address"], {"name": "a"}).status == 200
    visitor.board.power_off()
    visitor.board.run_for(4 * MINUTE_MS)
    places = visitor.http("GET", "/api/places").json
    assert [(each["address"], each.get("name")) for each in places] == [
        (first["address"], "a"),
        ("9", None),
    ]


def test_a_meter_is_replaced_and_the_bus_is_set_up(visit):
    old = {"address": "61000037", "name": "a", "key": "00" * 16, "attempts": 2}
    visitor = visit(heat_meters(3), meters=[old, 3], bus={"rest_ms": 30})
    for address, status in (("3", 400), ("61000037", 400), ("6100%200074", 200)):
        answer = visitor.http("PUT", "/api/meters/" + address, {"replaces": "61000037"})
        assert answer.status == status
    visitor.board.run_for(10_000)
    exchanged = {"alarm": "meter_exchanged", "meter": "a", "address": "61000074"}
    assert visitor.http("GET", "/api/alarms").json["active"] == [exchanged]
    wiring = {"bus": {"baud": 9600}, "board": {"bus_power_pin": 7}}
    assert visitor.http("PUT", "/api/settings", wiring).json.items() >= wiring.items()
    assert visitor.http("PUT", "/api/settings", {"board": None}).status == 400
    visitor.board.power_off()
    saved = json.loads(read_files(visitor.board.image)["config.json"])
    assert saved["meters"][1] == {"address": "61000074", "name": "a", "attempts": 2}
    assert (saved["bus"], saved["board"]) == ({"baud": 9600, "rest_ms": 30}, wiring["board"])


def test_a_diagnosis_says_what_the_bus_does(visit):
    meter = WaterMeter(1, 11)
    visitor = visit([meter], meters=[1])

    def diagnose(**options):
        usual = {name: getattr(meter, name) for name in options}
        vars(meter).update(options)
        facts = visitor.http("POST", "/api/diagnosis", {"address": 1}).json
        vars(meter).update(usual)
        return facts

    assert diagnose() == {"result": "ok"}
    assert diagnose(deaf=True)["bus"] == "dead"
    assert diagnose(primary=2)["bus"] == "alive"
    assert diagnose(baud=9600).items() >= {"bus": "other_baud", "baud": 9600}.items()
    meter.faults.extend(["", "damaged"])
    assert diagnose()["heard"].startswith("68 2A 2A 68 08 01 72 11 00 00 00")
    assert diagnose(_rationed_until_s=1e9)["bus"] == "acknowledges"


@pytest.mark.parametrize("indent, encoding", [(None, "utf-8"), (4, "utf-8-sig"), (1, "utf-16")])
def test_the_meters_are_left_out_of_a_configuration_whatever_their_names(
    tmp_path, indent, encoding
):
    meters = [{"address": 1, "name": '}]" \\', "select": ["08 14"]}, 5]
    rest = {"name": '"meters": [ü', "_note": {"meters": [1]}, "web": {"password": "]\\"}}
    text = json.dumps({"name": "", "meters": meters} | rest, indent=indent, ensure_ascii=False)
    (tmp_path / "config.json").write_text(text, encoding)
    assert read_without_meters(str(tmp_path / "config.json"), False) == rest
