"""When the heap is short: no reading is lost, and only what has run out is paused."""

import json
import socket
from decimal import Decimal

import pytest

from support.boards import MINUTE_MS, Visitor, online, run_until, unplanned_halts, with_page
from support.site import VOLUMES, full_meter, last_status, logged_readings
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.broker import free_port
from umbus_tools.host.sites import heat_meters, readings_at, run_on_ram_flash

MODEST_HEAP = "440k"  # the stand-ins live in it too
# `run_out` makes a function raise MemoryError at the calls for which `when` is true.
RUN_OUT = """
import sys
def run_out(module, path, when=lambda count, *arguments: count == 1):
    owner = __import__(module, None, None, ["*"])
    *classes, name = path.split(".")
    for each in classes:
        owner = getattr(owner, each)
    real, calls = getattr(owner, name), []
    def failing(*arguments, **options):
        calls.append(None)
        if when(len(calls), *arguments):
            print("ran out in", path)
            raise MemoryError
        return real(*arguments, **options)
    setattr(owner, name, failing)
"""


def on_topic(broker, ending):
    return [json.loads(m.payload) for m in list(broker.messages) if m.topic.endswith(ending)]


def litres(values):
    return [Decimal(str(value)) * 1000 for value in values.values()]


@pytest.mark.parametrize(
    "mode", [{"home_assistant": True}, {"battery": {"upload_every": 1}}], ids=["HA", "battery"]
)
def test_a_meter_of_16_full_telegrams_keeps_its_values_and_costs_no_other(
    virtual_board, broker, mode
):
    meters = [full_meter(1), *heat_meters(3)[1:]]
    board = virtual_board(
        "pico-w", meters, online(broker) | mode | {"interval_s": 120}, MODEST_HEAP
    )
    board.run(3 * MINUTE_MS)
    broker.catch_up()
    readings, volumes = readings_at(broker), list(range(1, 16 * VOLUMES + 1))
    assert [reading["id"] for reading in readings] == [meter.id for meter in meters] * 2
    assert [litres(reading["values"]) for reading in readings[::3]] == [volumes] * 2
    assert all(reading["values"] and "error" not in reading for reading in readings)
    assert logged_readings(board.image)[3].frames() == meters[0].sent[16:]
    assert unplanned_halts(board) == [] and "paused" not in last_status(broker)
    if "home_assistant" in mode:
        assert litres(on_topic(broker, meters[0].id + "/state")[-1]) == volumes


def test_no_service_that_runs_out_restarts_the_logger(virtual_board, broker):
    prelude = """
run_out("umbus_logger.status", "Status.for_page")
run_out("umbus_logger.web.meters", "telegrams_when_ready")
run_out("umbus_logger.home_assistant", "HomeAssistant.take_turn")
run_out("umbus_logger.uplink.remote", "Remote.read")
run_out("umbus.search", "search")
run_out("umbus_logger.gateway.server", "standard_window_ms")
"""
    gateway = ("127.0.0.1", free_port())
    config = online(broker) | with_page() | {"home_assistant": True}
    config["gateway"] = {"port": gateway[1]}
    board = virtual_board("pico-w", heat_meters(2), config, prelude=RUN_OUT + prelude)
    visitor = Visitor(board, config)

    paused = run_until(board, lambda: [s for s in on_topic(broker, "/status") if "paused" in s])
    assert paused[0]["paused"] == {"home_assistant": "short of memory: it ran out"}

    refusal = visitor.http("GET", "/api/status")
    assert refusal.status == 503 and "memory" in refusal.json["error"]
    assert refusal.headers["Retry-After"].isdigit()
    assert not visitor.raw("GET", "/api/meters")[1].endswith(b"0\r\n\r\n")  # seen to be cut
    assert len(visitor.http("GET", "/api/meters").json) == 2

    for count, works in enumerate((False, True)):
        broker.publish("umbus/logger/command", '{"command": "read"}')
        [reply] = run_until(board, lambda count=count: on_topic(broker, "/reply")[count:])
        assert reply["ok"] == works and (works or "short of memory" in reply["error"])

    visitor.http("POST", "/api/scan", {})
    scan = visitor.http("GET", "/api/scan").json
    assert not scan["running"] and "short of memory" in scan["error"]

    for expected in (b"", b"\xe5"):
        with socket.create_connection(gateway, 30) as link:
            link.sendall(bytes.fromhex("10 40 01 41 16"))
            board.run_for(5000)
            assert link.recv(1) == expected

    run_until(board, lambda: on_topic(broker, "/state"), 1000)  # Home Assistant is back
    console = board.console.read_text()
    assert console.count("ran out in") == 6 and "Traceback" not in console
    assert board.reports("halt") == [] and len(readings_at(broker)) == 4


@pytest.mark.parametrize(
    "module, path, count",
    [
        ("umbus.master", "Master.read", 3),
        ("umbus_logger.store.log_writer", "encode", 4),
        ("umbus_logger.store.log_writer", "commit", 3),
    ],
)
def test_a_poll_that_runs_out_neither_loses_nor_repeats_a_reading(
    virtual_board, broker, module, path, count
):
    prelude = RUN_OUT + f"run_out({module!r}, {path!r}, lambda count, *_: count == {count})"
    meters = heat_meters(2)
    config = online(broker) | {"home_assistant": True, "interval_s": 60}
    board = virtual_board("pico-w", meters, config, prelude=prelude)
    run_until(board, lambda: len(readings_at(broker)) == 6, 1000)
    assert "ran out in " + path in board.console.read_text()
    sent = [frame for cycle in zip(*(meter.sent for meter in meters)) for frame in cycle]
    assert [bytes.fromhex(each["raw"][0]) for each in readings_at(broker)] == sent
    assert [each.frames()[0] for each in logged_readings(board.image)] == sent
    assert board.reports("halt") == []


@pytest.mark.parametrize("failing", ["due_s", "key"], ids=["at once", "in a poll"])
def test_recovery_survives_running_out_in_saving_and_in_recording(virtual_board, failing):
    prelude = """
if not sys.modules["world"].now_ms:
    run_out("umbus_logger.polling.meter", "Meter.%s", lambda *_: 1 // 0)
    run_out("umbus_logger.store.log", "Log.save")
    run_out("umbus_logger.system.files", "overwrite")
"""
    board = virtual_board("pico-w", heat_meters(1), {}, prelude=RUN_OUT + prelude % failing)
    board.run(2 * MINUTE_MS)
    console = board.console.read_text()
    assert "cannot be saved" in console and "cannot be recorded" in console
    assert "Traceback" not in console and unplanned_halts(board) == ["reset"]
    assert len(logged_readings(board.image)) == 1 and "crash.json" not in read_files(board.image)


@pytest.mark.parametrize("battery", [False, True], ids=["mains", "battery"])
def test_a_read_out_that_cannot_be_decoded_goes_out_raw_and_blocks_nothing(
    virtual_board, broker, battery
):
    prelude = """
run_out("umbus_logger.formats.telegrams", "Telegrams.frames",
        lambda count, telegrams: any(len(each) > 999 for each in telegrams.__dict__.values()
                                     if isinstance(each, bytes)))
"""
    meters = [full_meter(1, telegrams=6), *heat_meters(2)[1:]]
    config = online(broker) | {"battery": battery}
    board = virtual_board("pico-w", meters, config, prelude=RUN_OUT + prelude)
    run_until(board, lambda: len(readings_at(broker)) >= 2, 1000)
    large, small = readings_at(broker)
    assert (large["error"], large["values"]) == ("too large for this board", {})
    assert large["raw"] == [frame.hex().upper() for frame in meters[0].sent]
    assert "energy" in small["values"] and "error" not in small
    assert board.reports("halt") == []


def test_an_import_that_runs_out_never_costs_what_was_there_before():
    script = """
import json, micropython, sys
import umbus_logger.polling.bus_master
from umbus_logger.system import memory
before = list(sys.modules)
import umbus_logger.gateway.server
micropython.heap_lock()
try:
    memory.import_module("umbus_logger.modbus.server")
except MemoryError:
    pass
micropython.heap_unlock()
memory.unload_unused((), before)
print(json.dumps({
    "lost": [name for name in before if name not in sys.modules],
    "left": [name for name in sys.modules if name not in before and name.startswith("umbus")],
}))
"""
    assert run_on_ram_flash(script, []) == {"lost": [], "left": []}
