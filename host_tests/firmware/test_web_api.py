import contextlib
import gzip
import json
import socket
import time

import pytest

from support.site import ENERGY_RECORD, PASSWORD, text_record, wait_until
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import Meter

CALLS = [
    *(("GET", name) for name in "status meters scan history readings.csv settings".split()),
    *(("GET", name) for name in "meters/1 places archives marks".split()),
    *(("POST", name) for name in "read scan logout archives diagnosis networks".split()),
    *(("PUT", name) for name in "settings time meters meters/5 password certificate".split()),
    ("DELETE", "meters/1"),
]


@pytest.fixture
def page(site):
    meter = Meter(1, "04007311", pages=(ENERGY_RECORD + text_record('=A1;"°'),))
    wifi = {"ssid": "basement", "password": "wifi-secret"}
    site.connect([meter, *heat_meters(2)[1:]], interval_s=86400 * 30, wifi=wifi).with_page()
    wait_until(lambda: site.http("GET", "/api/status").json["next_seq"] == 3)
    return site


def stored_config(site):
    return json.loads(read_files(site.image)["config.json"])


def test_the_page_is_small_and_needs_no_internet():
    assert sum(map(len, bundle.web_pages().values())) < 10 * 4096  # blocks of flash
    for page in bundle.web_pages().values():
        text = gzip.decompress(page).decode()
        assert "://" not in text and " src=" not in text and "stylesheet" not in text


def test_everything_needs_the_login(page):
    for method, name in CALLS:
        body = None if method == "GET" else {}
        assert page.http(method, "/api/" + name, body, password=None).status == 401
    assert b"Log in" in gzip.decompress(page.http("GET", "/", password=None).body)
    assert page.http("GET", "/api/status", password="guess").status == 401
    assert page.http("GET", "/api/status", password="another").status in (401, 429)
    time.sleep(1.1)
    nested = json.loads("[" * 700 + "]" * 700)
    assert page.http("POST", "/api/login", {"password": nested}, None).status == 401
    cookie = page.http("POST", "/api/login", {"password": PASSWORD}, None).headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie
    session = {"password": None, "Cookie": cookie.split(";")[0]}
    assert page.http("GET", "/api/status", **session).status == 200
    assert page.http("POST", "/api/logout", {}, **session).status == 200
    assert page.http("GET", "/api/status", **session).status == 401


def test_other_sites_can_change_nothing(page):
    change = ("PUT", "/api/settings", {"interval_s": 5})
    assert page.http(*change, Origin="http://elsewhere.example").status == 403
    assert page.http(*change, Origin="null").status == 403
    assert page.http("POST", "/api/read", {}, Content_Type="text/plain").status == 415
    assert page.http("OPTIONS", "/api/settings").status >= 400
    assert stored_config(page)["interval_s"] == 86400 * 30


def test_meters_history_and_read_now(page):
    assert page.http("POST", "/api/read", {"meter": 1}).json == {"ok": True}
    first, second = page.http("GET", "/api/meters").json
    assert (first["id"], first["result"], first["last_error"]) == ("04007311", "ok", None)
    assert [(each["text"], each["unit"]) for each in first["values"]] == [
        ("12345.67", "kWh"),
        ('=A1;"°', ""),
    ]
    points = page.http("GET", "/api/history?meter=1&key=energy").json["points"]
    assert [(seq, value) for seq, _, value in points] == [(1, 12345.67), (3, 12345.67)]
    assert page.http("GET", "/api/history?meter=9&key=energy").status == 404
    assert page.http("GET", "/api/history?meter=1&key=energy&hours=x").status == 400
    page.meters[1].deaf = True
    assert page.http("POST", "/api/read", {"meter": "2"}).json == {"ok": False}
    failing = page.http("GET", "/api/meters").json[1]
    assert (failing["result"], failing["values"]) == ("silence", second["values"])


@pytest.mark.parametrize("semicolons", [False, True])
def test_the_csv_is_the_exports(page, umbus_command, semicolons):
    downloaded = page.http("GET", f"/api/readings.csv?semicolons={semicolons:d}").body
    options = ["--semicolons"] * semicolons
    exported = umbus_command("export", "--flash", page.image, *options, encoding=None).stdout
    assert downloaded == exported
    assert '"\'=A1;""°"'.encode() in downloaded and downloaded.count(b"\r\n") == 1 + 2 + 15


def test_settings_are_checked_saved_and_used_at_once_without_their_secrets(page):
    before = stored_config(page)
    for changes, reason in [
        ({"interval_s": 0}, "interval_s: found 0"),
        ({"wifi": {"ssid": "other"}}, "give it again"),
        ({"mqtt": {"host": "a", "ca_file": "/config.json"}}, "cannot be changed here"),
        ({"gateway": True}, "cannot be changed here"),
        ({"mqtt": True}, "mqtt.host is missing"),
        ([], "expected one JSON object"),
    ]:
        answer = page.http("PUT", "/api/settings", changes)
        assert answer.status == 400 and reason in answer.json["error"]
    assert stored_config(page) == before

    page.broker = page.enter_context(best_broker())
    mqtt = {"host": "127.0.0.1", "port": page.broker.port}
    changes = {"name": "Küche", "interval_s": "1", "wifi": {"ssid": "basement"}, "mqtt": mqtt}
    answer = page.http("PUT", "/api/settings", changes)
    assert answer.json["wifi"]["has_password"] and b"secret" not in answer.body
    assert stored_config(page)["wifi"]["password"] == "wifi-secret"
    assert page.await_readings(6)[0]["topic"] == "umbus/Küche/04007311/reading"


def test_meters_are_added_named_and_removed(page):
    assert page.http("PUT", "/api/meters/1", {"name": "Flat 3", "interval_s": 60}).status == 200
    assert page.http("PUT", "/api/meters/1", {"interval_s": None}).status == 200
    assert page.http("PUT", "/api/meters/61000074", {}).status == 200
    assert page.http("DELETE", "/api/meters/2").status == 200
    assert page.http("PUT", "/api/meters/253", {}).status == 400
    assert "used twice" in page.http("PUT", "/api/meters/7", {"name": "Flat 3"}).json["error"]
    assert stored_config(page)["meters"] == [
        {"address": "1", "name": "Flat 3"},
        {"address": "61000074"},
    ]
    wait_until(
        lambda: [each["result"] for each in page.http("GET", "/api/meters").json] == ["ok"] * 2
    )


def test_oversized_slow_and_idle_requests_starve_nothing(site):
    site.connect(heat_meters(1), interval_s=1).with_page()
    address = ("127.0.0.1", site.config["web"]["port"])

    def answer_to(request):
        with socket.create_connection(address, 20) as link, contextlib.suppress(ConnectionError):
            link.sendall(request)
            return link.recv(12)[9:]
        return b""

    wait_until(lambda: len(site.meters[0].sent) > 2)  # the decoder's tables are loaded by then
    free_before = site.http("GET", "/api/status").json["free_heap_bytes"]
    assert answer_to(b"GET /" + b"a" * 100_000) in (b"431", b"")
    assert answer_to(b"GET / HTTP/1.1\r\n" + b"a:\r\n" * 60 + b"\r\n") == b"431"
    assert answer_to(b"PUT /api/time HTTP/1.1\r\nContent-Length: 99999999\r\n\r\n") == b"413"
    assert answer_to(b"PUT /api/time HTTP/1.1\r\nContent-Length: -1\r\n\r\n") == b"400"
    for nonsense in (
        b"\xff\xfe\r\n\r\n",
        b"\r\n\r\n",
        b"GET /?%zz HTTP/1.1\r\n\r\n",
        b"GET /\r\n\r\n",
    ):
        assert answer_to(nonsense) == b"400"
    polls = len(site.meters[0].sent)
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(address, 20)) for _ in range(12)]
        time.sleep(0.3)
        assert site.http("GET", "/api/status").status == 200
        slow = stack.enter_context(socket.create_connection(address, 20))
        with pytest.raises(ConnectionError):
            for _ in range(100):
                slow.send(b"G")
                time.sleep(0.2)
        assert [link.recv(1) for link in idle] == [b""] * 12
    assert len(site.meters[0].sent) >= polls + 3
    assert site.http("GET", "/api/status").json["free_heap_bytes"] > free_before - 8000
