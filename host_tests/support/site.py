"""A logger on the PC with its bus and broker, and ways to watch it."""

import base64
import contextlib
import http.client
import json
import time
from typing import NamedTuple

from umbus_tools.cli.export import readings_in
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.broker import free_port
from umbus_tools.host.sites import readings_at, start_logger
from umbus_tools.simulator import Bus, Meter, serve

PASSWORD = "page-secret"
ENERGY_RECORD = bytes.fromhex("0C 04 67 45 23 01")  # 12345.67 kWh
VOLUMES = 29  # of 8 bytes each, in a full telegram


def wait_until(condition, limit_s=45):
    give_up_at = time.monotonic() + limit_s
    while not (outcome := condition()):
        assert time.monotonic() < give_up_at, "waited in vain"
        time.sleep(0.03)
    return outcome


def long_frame(body):
    return bytes([0x68, len(body), len(body), 0x68]) + body + bytes([sum(body) % 256, 0x16])


def text_record(text):
    """A model name, which is sent last character first."""
    return bytes([0x0D, 0xFD, 0x0C, len(text)]) + text.encode("latin-1")[::-1]


def full_meter(primary, telegrams=16):
    """Each telegram is full of stored volumes: 1 litre, 2 litres, and so on."""
    records = [
        bytes([0xC4 if number & 1 else 0x84, 0x80 | number >> 1 & 15, number >> 5 & 15, 0x13])
        for number in range(1, VOLUMES * telegrams + 1)
    ]
    records = [head + (at + 1).to_bytes(4, "little") for at, head in enumerate(records)]
    pages = [b"".join(records[at : at + VOLUMES]) for at in range(0, len(records), VOLUMES)]
    return Meter(primary, 77_000_000 + primary, pages=tuple(pages))


def logged_readings(image):
    damaged = []
    readings = list(readings_in(read_files(image), damaged))
    assert not damaged
    return readings


def last_status(broker):
    """The last one before the will."""
    statuses = [json.loads(each.payload) for each in broker.messages if "/status" in each.topic]
    return [status for status in statuses if "version" in status][-1]


class Answer(NamedTuple):
    status: int
    headers: object
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Site(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.image = folder / "flash.img"
        self.config = {"name": "site"}

    def connect(self, meters, broker=None, instant=True, **config):
        self.meters = meters
        self.bus = Bus(meters)
        self.port = self.enter_context(serve(self.bus, instant=instant)).url
        self.config["meters"] = [{"address": meter.primary} for meter in meters]
        if broker:
            self.broker = self.enter_context(broker)
            config["mqtt"] = {"host": "127.0.0.1", "port": broker.port} | config.get("mqtt", {})
        self.config |= config
        return self

    def with_page(self):
        self.config["web"] = {"password": PASSWORD, "port": free_port()}
        self.start()
        wait_until(lambda: "web page" in self.console)
        return self

    def start(self, *options):
        self.process = start_logger(self.folder, self.config, self.port, *options)
        self.callback(self.stop)
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def run(self, cycles):
        assert self.start("--cycles", cycles).process.wait(90) == 0, self.console
        if hasattr(self, "broker"):
            self.broker.catch_up()

    @property
    def console(self):
        return (self.folder / "console.txt").read_text()

    def readings(self):
        return readings_at(self.broker)

    def await_readings(self, count):
        wait_until(lambda: len(self.readings()) >= count)
        return self.readings()

    def messages(self, ending):
        return [
            json.loads(m.payload) for m in list(self.broker.messages) if m.topic.endswith(ending)
        ]

    def http(self, method, path, body=None, password=PASSWORD, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if password:
            headers["Authorization"] = "Basic " + base64.b64encode(f":{password}".encode()).decode()
        if body is not None:
            headers.setdefault("Content-Type", "application/json")
            body = json.dumps(body, ensure_ascii=False).encode()
        connection = http.client.HTTPConnection("127.0.0.1", self.config["web"]["port"], timeout=30)
        with contextlib.closing(connection):
            connection.request(method, path, body, headers)
            answer = connection.getresponse()
            return Answer(answer.status, answer.headers, answer.read())
