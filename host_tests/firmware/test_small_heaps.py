"""What fits a small heap. The sizes are the 64-bit unix port's, and say nothing of a board."""

from support.boards import MINUTE_MS, Visitor, online, run_until, unplanned_halts, with_page
from support.site import wait_until
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, mixed_meters, readings_at

SPARE_KIB = 26  # enough to work in, and too little for the page
MODEST = "440k"  # a virtual board's stand-ins take 55k of it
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


def test_services_that_do_not_fit_are_paused_and_say_so(site):
    site.connect(heat_meters(2), best_broker(), interval_s=1, **with_page())
    site.start("--heap", "256k")  # to learn what the log and the upload take
    status = wait_until(lambda: [s for s in site.messages("/status") if s["next_seq"] > 2])[0]
    site.stop()
    heap_kib = 256 - status["free_heap_bytes"] // 1024 + SPARE_KIB
    site.config["home_assistant"] = True
    site.start("--heap", f"{heap_kib}k")
    wait_until(lambda: "home_assistant is paused" in site.console or site.messages("/state"))

    # At first it is "making room", since Home Assistant gives way before the page does.
    wait_until(lambda: b"paused, short of memory" in site.http("GET", "/api/status").body)
    refusal = site.http("GET", "/")
    assert refusal.status == 503 and refusal.headers["Retry-After"].isdigit()
    assert refusal.json["error"].startswith("the page is paused, short of memory")
    paused = wait_until(
        lambda: [each for each in site.messages("/status") if "web" in each.get("paused", {})]
    )[0]["paused"]
    assert set(paused) == {"web", "home_assistant"}
    assert all(reason.startswith("short of memory") for reason in paused.values())
    readings = site.await_readings(len(site.readings()) + 2)
    assert [each["seq"] for each in readings] == [*range(1, len(readings) + 1)]


def test_ten_mixed_meters_fit_with_every_page_call_and_home_assistant(virtual_board, broker):
    config = online(broker) | with_page() | {"home_assistant": True}
    board = virtual_board("pico-w", mixed_meters(), config, MODEST)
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
    board = virtual_board("pico-w", meters, config, MODEST, wifi_down=[(0, 6 * MINUTE_MS)])
    run_until(board, lambda: len(broker.messages) > 520, 5000, 20 * MINUTE_MS)
    assert [each["id"] for each in readings_at(broker) if each["values"]][:500] == [
        meter.id for meter in meters
    ] * 2
    assert unplanned_halts(board) == []
