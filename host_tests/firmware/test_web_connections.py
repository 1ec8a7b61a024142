"""HTTP on the wire, and services that are unloaded between their clients."""

import json
import re
import socket
from urllib.parse import quote

import pytest

from support.boards import LOGIN, Visitor, run_until, with_page
from support.heaps import CATCH_JOBS
from support.site import ENERGY_RECORD, PASSWORD
from umbus_tools.host.broker import free_port
from umbus_tools.simulator import Meter

NAME = "Küche 1/2+%&"
# Each second it has room made, as a small board would, and tells which services are still loaded.
WATCH_MODULES = """
class Watch:
    due_ms = 0
    def fire(self):
        self.due_ms += 1000
        if jobs and sys.modules["world"].now_ms > 8000:
            jobs[0].make_room()
        names = [name for name in ("web", "gateway") if "umbus_logger." + name in sys.modules]
        sys.modules["world"].tell("loaded", names=names)
sys.modules["world"].timers.append(Watch())
"""


@pytest.fixture
def config():
    return with_page() | {
        "meters": [{"address": 1, "name": NAME}],
        "gateway": {"port": free_port()},
    }


@pytest.fixture
def visitor(virtual_board, config):
    meter = Meter(1, 11, pages=(ENERGY_RECORD,))
    board = virtual_board("pico-w", [meter], config, prelude=CATCH_JOBS + WATCH_MODULES)
    board.run_for(10_000)
    yield Visitor(board, config)
    assert board.reports("halt") == [] and "Traceback" not in board.console.read_text()


def loaded(board):
    board.run_for(1000)
    return board.reports("loaded")[-1]["names"]


@pytest.mark.parametrize("count", [6, 12])
def test_parallel_connections_are_served_or_told_to_come_back(visitor, count):
    paths = ["/", "/api/status", "/api/meters", "/api/settings", "/api/scan", "/api/readings.csv"]
    links = []
    for path in (paths * 2)[:count]:
        links.append(visitor.connect(f"GET {path} HTTP/1.1\r\n{LOGIN}\r\n".encode()))
        if len(links) % 6 == 0:
            visitor.board.run_for(1500)
    for link in links:  # all are open before the first is answered
        link.sendall(b"\r\n")
    answers = [visitor.receive(link) for link in links]
    assert [answer.status for answer in answers[:6]] == [200] * 6
    assert {answer.status for answer in answers} == ({200, 503} if count == 12 else {200})
    for answer in answers:
        assert answer.body and (answer.status == 200 or answer.headers["Retry-After"].isdigit())


def test_a_stream_is_chunked_only_for_http_1_1_and_head_has_no_body(visitor):
    head, plain = visitor.raw("GET", "/api/meters", version="1.0")
    assert b"chunked" not in head and json.loads(plain)[0]["values"][0]["value"] == 12345.67
    head, body = visitor.raw("GET", "/api/readings.csv")
    assert b"\r\nTransfer-Encoding: chunked" in head and b"Content-Length" not in head
    content = b""
    while size := int((parts := body.split(b"\r\n", 1))[0], 16):
        assert parts[1][size : size + 2] == b"\r\n"
        content, body = content + parts[1][:size], parts[1][size + 2 :]
    assert body == b"0\r\n\r\n" and b",energy,12345.67,kWh," in content
    assert content == visitor.raw("GET", "/api/readings.csv", version="1.0")[1]

    for path in ("/", "/api/settings", "/api/readings.csv"):
        assert visitor.raw("HEAD", path) == [visitor.raw("GET", path)[0], b""]
    head, settings = visitor.raw("GET", "/api/settings")
    assert int(re.search(rb"Content-Length: (\d+)", head)[1]) == len(settings)


def test_names_may_be_percent_encoded(visitor):
    for name in (quote(NAME, safe=""), quote(NAME, safe="").replace("%20", "+")):
        points = visitor.http("GET", f"/api/history?meter={name}&key=%65nergy").json["points"]
        assert points == [[1, None, 12345.67]]
    assert visitor.http("PUT", "/api/meters/%31", {"name": "hall"}).status == 200
    assert [each["name"] for each in visitor.http("GET", "/api/meters").json] == ["hall"]


def test_a_session_outlives_the_pages_release(visitor):
    board = visitor.board
    assert loaded(board) == []
    answer = visitor.http("POST", "/api/login", {"password": PASSWORD}, header="Accept: */*")
    cookie = "Cookie: " + answer.headers["Set-Cookie"].split(";")[0]
    with visitor.connect(b"GET"):
        board.run_for(1000)
        assert loaded(board) == ["web"]
    board.run_for(30_000)
    assert loaded(board) == []
    assert visitor.http("GET", "/api/status", header=cookie).status == 200
    assert visitor.http("GET", "/api/status", header=cookie + "0").status == 401


def test_the_gateway_works_again_after_its_release(visitor, config):
    board = visitor.board
    for _ in range(2):
        with socket.create_connection(("127.0.0.1", config["gateway"]["port"]), 30) as link:
            link.sendall(bytes.fromhex("10 40 01 41 16"))
            board.run_for(3000)
            assert link.recv(9) == b"\xe5" and loaded(board) == ["gateway"]
        run_until(board, lambda: loaded(board) == [], limit_ms=40_000)
