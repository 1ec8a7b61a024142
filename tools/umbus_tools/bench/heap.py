"""The smallest heap in which `umbus run` logs and uploads every reading, with its values."""

import base64
import json
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path

from umbus_tools.bench import Figure
from umbus_tools.host.broker import free_port
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, mixed_meters, readings_at, start_logger
from umbus_tools.simulator import Bus, Meter, serve

_STEP_KIB = 2
_PASSWORD = "heap-benchmark"
_SCAN: tuple[str, str, dict | None] = ("POST", "/api/scan", {})
_PAGE_REQUESTS: tuple[tuple[str, str, dict | None], ...] = (
    ("GET", "/", None),
    ("POST", "/api/read", {}),
    ("GET", "/api/status", None),
    ("GET", "/api/meters", None),
    ("GET", "/api/history?meter=61000370&key=energy", None),
    ("GET", "/api/readings.csv", None),
    ("PUT", "/api/settings", {"interval_s": 600}),
    ("POST", "/api/read", {}),
    ("GET", "/api/scan", None),
)


def _config(meters: list[Meter], broker_port: int, named: bool = False) -> dict:
    entries = [
        {"address": meter.secondary, "name": f"flat-{meter.primary}"} if named else meter.id
        for meter in meters
    ]
    return {
        "bus": {"rest_ms": 0},
        "meters": entries,
        "mqtt": {"host": "127.0.0.1", "port": broker_port},
    }


def _all_arrived(folder: Path, readings: list[dict], count: int) -> bool:
    was_short = "memory" in (folder / "console.txt").read_text().lower()
    return not was_short and sum(bool(reading["values"]) for reading in readings) >= count


def logs_in(meters: list[Meter], heap_kib: int, named: bool = False) -> bool:
    """Two cycles without a broker, then two with one: so a backlog is drained beside the polls."""
    with (
        tempfile.TemporaryDirectory() as folder,
        best_broker() as broker,
        serve(Bus(meters), instant=True) as bus,
    ):
        for port in (free_port(), broker.port):
            options = ("--cycles", 2, "--heap", f"{heap_kib}k")
            if start_logger(Path(folder), _config(meters, port, named), bus.url, *options).wait():
                return False
        broker.catch_up()
        return _all_arrived(Path(folder), readings_at(broker), 4 * len(meters))


def serves_in(meters: list[Meter], heap_kib: int, scanning: bool = False) -> bool:
    """With Home Assistant on, while every part of the page is used."""
    with (
        tempfile.TemporaryDirectory() as folder,
        best_broker() as broker,
        serve(Bus(meters), instant=True) as bus,
    ):
        web = {"password": _PASSWORD, "port": free_port()}
        config = _config(meters, broker.port) | {"web": web, "home_assistant": True}
        logger = start_logger(Path(folder), config, bus.url, "--heap", f"{heap_kib}k")

        def await_cycles(count: int) -> None:
            for _ in range(200):
                if len(readings_at(broker)) < count * len(meters) and logger.poll() is None:
                    time.sleep(0.1)

        try:
            await_cycles(1)
            for request in (_SCAN,) * scanning + _PAGE_REQUESTS:
                _ask(f"http://127.0.0.1:{web['port']}", *request)
            await_cycles(3)
        except (OSError, ValueError):
            return False
        finally:
            logger.terminate()
            logger.wait()
        return _all_arrived(Path(folder), readings_at(broker), 3 * len(meters))


def _ask(site: str, method: str, path: str, body: dict | None) -> None:
    login = base64.b64encode(f":{_PASSWORD}".encode()).decode()
    headers = {"Authorization": "Basic " + login, "Content-Type": "application/json"}
    data = None if body is None else json.dumps(body).encode()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    answer = opener.open(
        urllib.request.Request(site + path, data, headers, method=method), timeout=60
    )
    content = answer.read()
    if "json" in answer.headers["Content-Type"]:
        json.loads(content)
    elif b"INCOMPLETE" in content:
        raise ValueError


def _smallest(name: str, fits: Callable[[int], bool], target_kib: int) -> Figure:
    low, high = target_kib - 32 * _STEP_KIB, target_kib + 32 * _STEP_KIB
    while high - low > _STEP_KIB:
        middle = (low + high) // 2
        low, high = (low, middle) if fits(middle) else (middle, high)
    return Figure(name, f"{high} KiB", f"at most {target_kib} KiB", high <= target_kib)


def measure() -> Iterator[Figure]:
    yield _smallest("10 heat meters", lambda kib: logs_in(heat_meters(10), kib), 160)
    yield _smallest("10 meters of all five vendors", lambda kib: logs_in(mixed_meters(), kib), 160)
    yield _smallest("250 heat meters", lambda kib: logs_in(heat_meters(250), kib), 256)
    yield _smallest("the same with names", lambda kib: logs_in(heat_meters(250), kib, True), 256)
    yield _smallest(
        "10 meters of all five vendors, page and Home Assistant",
        lambda kib: serves_in(mixed_meters(), kib),
        256,
    )
    yield _smallest(
        "the same during a scan", lambda kib: serves_in(mixed_meters(), kib, scanning=True), 256
    )
