"""What fits a small heap. The sizes are the 64-bit unix port's, and say nothing of a board."""

import pytest

from support.boards import MINUTE_MS, Visitor, online, run_until, unplanned_halts, with_page
from support.heaps import GROW_NAMES, NAMES_KIB, least_heap_kib
from support.site import last_status
from umbus_tools.host.sites import heat_meters, mixed_meters, readings_at

LATER_KIB = 30  # that a running logger takes beyond its start: names, layouts, the log's slots
MODEST_KIB = 440  # a virtual board's stand-ins take 55k of it
LARGE_LAYOUTS_DO_NOT_FIT = pytest.mark.xfail(
    reason="a layout of 3 kB finds no gap, and the rows' work leaves out the decoder's rare parts"
)
PAGE_CALLS = (
    ("GET", "/", None),
    ("POST", "/api/scan", {}),
    ("POST", "/api/read", {}),
    ("GET", "/api/status", None),
    ("GET", "/api/meters", None),
    ("GET", "/api/history?meter=10&key=energy", None),
    ("GET", "/api/readings.csv", None),
    ("GET", "/api/settings", None),
    ("PUT", "/api/settings", {"interval_s": 86400 * 29}),
    ("PUT", "/api/meters/10", {"name": "flat"}),
    ("POST", "/api/read", {}),
    ("GET", "/api/scan", None),
)


def test_services_that_do_not_fit_are_paused_and_say_so(virtual_board, broker):
    prelude = """
from umbus_logger.app import table
for name in ("web", "home_assistant"):
    table.TABLE = table.TABLE.replace("\\n%s " % name, "\\n%s 99" % name)
"""
    config = online(broker) | with_page() | {"home_assistant": True, "interval_s": 60}
    board = virtual_board("pico-w", heat_meters(2), config, prelude=prelude)
    run_until(board, lambda: len(readings_at(broker)) == 2, 1000)
    refusal = Visitor(board, config).http("GET", "/")
    assert refusal.status == 503 and refusal.headers["Retry-After"].isdigit()
    assert refusal.json["error"].startswith("the page is paused, short of memory")

    run_until(board, lambda: len(readings_at(broker)) == 6, 1000)
    paused = last_status(broker)["paused"]
    assert set(paused) == {"web", "home_assistant"}
    assert all(reason.startswith("short of memory") for reason in paused.values())
    assert [each["seq"] for each in readings_at(broker)] == [*range(1, 7)]
    assert board.reports("halt") == []


@pytest.mark.parametrize(
    "make_meters",
    [
        pytest.param(lambda: heat_meters(10), id="one make"),
        pytest.param(mixed_meters, id="five makes", marks=LARGE_LAYOUTS_DO_NOT_FIT),
    ],
)
def test_rows_that_do_not_fit_together_take_turns_and_answers_are_late_and_whole(
    virtual_board, broker, tmp_path, make_meters
):
    meters = make_meters()
    config = online(broker) | with_page() | {"interval_s": 60}
    config["meters"] = [meter.primary for meter in meters]
    heap_kib = least_heap_kib(tmp_path, "pico-w", config, ("web", "web.billing")) + LATER_KIB
    board = virtual_board("pico-w", meters, config, f"{heap_kib}k", prelude=GROW_NAMES)
    visitor, connects = Visitor(board, config), []
    broker.tamper = lambda data, _: connects.append(b"\0\4MQTT" in data) or data

    def cycles():
        return board.console.read_text().count("the log ends at")

    run_until(board, lambda: len(readings_at(broker)) == 10, 1000)
    answers = {}
    for path in ("consumption?period=day&end=1", "readings.csv?end=1", "meters"):
        sent, before = len(meters[0].sent), cycles()
        run_until(board, lambda sent=sent: len(meters[0].sent) > sent, 250)
        # A cycle has just begun. An answer that broke off would raise IncompleteRead.
        answers[path.partition("?")[0]] = answer = visitor.http("GET", "/api/" + path)
        assert answer.status == 200, (path, answer.body)
        assert cycles() > before or "consumption" not in path

    assert answers["consumption"].body.endswith(b"END\r\n")
    *rows, end = answers["readings.csv"].body.splitlines()
    assert end == b"END" and all(meter.id.encode() in b"".join(rows) for meter in meters)
    assert [each["id"] for each in answers["meters"].json if each["values"]] == [
        meter.id for meter in meters
    ]
    run_until(board, lambda: len(readings_at(broker)) >= 40, 1000)
    assert all(reading["values"] for reading in readings_at(broker)) and sum(connects) > 1
    assert "ran out" not in board.console.read_text() and board.reports("halt") == []


def test_ten_mixed_meters_fit_with_every_page_call_and_home_assistant(virtual_board, broker):
    config = online(broker) | with_page() | {"home_assistant": True}
    heap = f"{MODEST_KIB + NAMES_KIB}k"
    board = virtual_board("pico-w", mixed_meters(), config, heap, prelude=GROW_NAMES)
    visitor = Visitor(board, config)
    run_until(board, lambda: len(readings_at(broker)) == 10, 1000)
    for call in PAGE_CALLS:
        assert visitor.http(*call).status == 200, call
    run_until(board, lambda: any("/flat/state" in each.topic for each in broker.messages), 1000)
    run_until(board, lambda: len(readings_at(broker)) == 30, 1000)
    assert all(reading["values"] for reading in readings_at(broker))
    assert "memory" not in board.console.read_text() and board.reports("halt") == []


def test_250_named_meters_fit_with_a_backlog(virtual_board, broker):
    """Here the reader cannot keep every meter, as the writer did."""
    meters = heat_meters(250)
    entries = [{"address": each.secondary, "name": f"flat-{each.primary}"} for each in meters]
    config = online(broker) | {"meters": entries, "interval_s": 180}
    outage = [(0, 6 * MINUTE_MS)]
    board = virtual_board("pico-w", meters, config, f"{MODEST_KIB}k", wifi_down=outage)
    run_until(board, lambda: len(broker.messages) > 520, 5000, 20 * MINUTE_MS)
    assert [each["id"] for each in readings_at(broker) if each["values"]][:500] == [
        meter.id for meter in meters
    ] * 2
    assert unplanned_halts(board) == []
