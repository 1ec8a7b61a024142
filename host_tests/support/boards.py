"""Ways to set up, step and visit a virtual board. Its time stands still while the test acts."""

import base64
import http.client
import io
import json
import select
import socket
from types import SimpleNamespace

from support.site import PASSWORD, Answer
from umbus_tools.host.broker import free_port
from umbus_tools.virtual_board import WIFI

MINUTE_MS = 60_000
LOGIN = "Authorization: Basic " + base64.b64encode(f":{PASSWORD}".encode()).decode()


def online(broker, host="broker.example", **mqtt):
    return {"wifi": WIFI, "mqtt": {"host": host, "port": broker.port} | mqtt}


def with_page(**web):
    return {"web": {"password": PASSWORD, "port": free_port()} | web}


def unplanned_halts(board):
    return [halt["cause"] for halt in board.reports("halt") if halt["cause"] != "stop"]


def run_until(board, condition, step_ms=100, limit_ms=10 * MINUTE_MS):
    give_up_at_ms = board.state.now_ms + limit_ms
    while not (outcome := condition()):
        assert board.state.now_ms < give_up_at_ms, board.console.read_text()
        board.run_for(step_ms)
    return outcome


class Visitor:
    """A client of the board's page."""

    def __init__(self, board, config):
        self.board = board
        self._address = ("127.0.0.1", config["web"]["port"])

    def connect(self, data):
        link = socket.create_connection(self._address, 30)
        link.sendall(data)
        return link

    def send(self, method, path, body=None, header=LOGIN, version="1.1"):
        content = b"" if body is None else json.dumps(body).encode()
        lines = [f"{method} {path} HTTP/{version}", header, "Content-Type: application/json"]
        lines.append(f"Content-Length: {len(content)}")
        return self.connect("\r\n".join(lines).encode() + b"\r\n\r\n" + content)

    def read_all(self, link):
        """Runs the board until it has closed the connection."""
        pieces = []

        def has_ended():
            while pieces[-1:] != [b""] and select.select([link], [], [], 0)[0]:
                pieces.append(link.recv(65536))
            return pieces[-1:] == [b""]

        with link:
            run_until(self.board, has_ended)
        return b"".join(pieces)

    def raw(self, *request, **options):
        """The head and the body, as they are on the wire."""
        return self.read_all(self.send(*request, **options)).split(b"\r\n\r\n", 1)

    def receive(self, link):
        wire = io.BytesIO(self.read_all(link))
        answer = http.client.HTTPResponse(SimpleNamespace(makefile=lambda _: wire))
        answer.begin()
        return Answer(answer.status, answer.headers, answer.read())

    def http(self, *request, **options):
        return self.receive(self.send(*request, **options))

    def status(self):
        return self.http("GET", "/api/status").json
