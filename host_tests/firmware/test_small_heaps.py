"""`umbus run --heap`. The sizes are those of the 64-bit unix port, and say nothing of a board."""

from support.boards import MINUTE_MS, online, unplanned_halts
from support.site import PASSWORD, wait_until
from umbus_tools.host.broker import free_port
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, mixed_meters, readings_at

TOO_SMALL_FOR_SERVICES = "176k"
MODEST = "320k"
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


def with_services(site, meters, heap, interval_s):
    web = {"password": PASSWORD, "port": free_port()}
    site.connect(meters, best_broker(), web=web, home_assistant=True, interval_s=interval_s)
    site.config["bus"] = {"rest_ms": 0}
    site.start("--heap", heap).await_readings(len(meters))


def test_services_that_do_not_fit_are_paused_and_say_so(site):
    with_services(site, heat_meters(2), TOO_SMALL_FOR_SERVICES, interval_s=1)
    refusal = site.http("GET", "/")
    assert refusal.status == 503 and refusal.headers["Retry-After"].isdigit()
    assert "the page is paused, short of memory" in refusal.json["error"]
    paused = wait_until(
        lambda: [each for each in site.messages("/status") if "web" in each.get("paused", {})]
    )[0]["paused"]
    assert set(paused) == {"web", "home_assistant"}
    assert all(reason.startswith("short of memory") for reason in paused.values())
    readings = site.await_readings(len(site.readings()) + 2)
    assert [each["seq"] for each in readings if each["values"]] == [*range(1, len(readings) + 1)]


def test_ten_mixed_meters_fit_with_every_page_call_and_home_assistant(site):
    with_services(site, mixed_meters(), MODEST, interval_s=86400 * 30)
    for call in PAGE_CALLS:
        assert site.http(*call).status == 200, call
    assert all(reading["values"] for reading in site.await_readings(30))
    wait_until(lambda: site.messages("/flat/state"))
    assert "memory" not in site.console


def test_250_named_meters_fit_with_a_backlog(virtual_board, broker):
    meters = heat_meters(250)
    entries = [{"address": each.secondary, "name": f"flat-{each.primary}"} for each in meters]
    config = online(broker) | {"meters": entries}
    board = virtual_board("pico-w", meters, config, "400k", wifi_down=[(0, 20 * MINUTE_MS)])
    board.run(30 * MINUTE_MS)
    broker.catch_up()
    assert [each["id"] for each in readings_at(broker) if each["values"]][:500] == [
        meter.id for meter in meters
    ] * 2
    assert "memory" not in board.console.read_text() and unplanned_halts(board) == []
