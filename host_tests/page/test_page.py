"""The page in headless Chromium. UMBUS_SCREENSHOTS names a folder to keep pictures in."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from support.site import ENERGY_RECORD, PASSWORD, text_record, wait_until
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.simulator import Meter, demo_meters

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
MARKUP = "<img src=x onerror=alert(1)>"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)


@pytest.fixture
def tab(site):
    troubles = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        tab = browser.new_page(viewport={"width": 390, "height": 800})
        tab.on("pageerror", lambda error: troubles.append(error))
        tab.on("request", lambda request: "//127.0.0.1" in request.url or troubles.append(request))
        yield tab
    assert troubles == []


def log_in(tab, site):
    tab.goto(f"http://127.0.0.1:{site.config['web']['port']}/")
    tab.get_by_label("Password").fill(PASSWORD)
    tab.get_by_role("button", name="Log in").click()


def look(tab, name):
    for width, height in ((1200, 860), (390, 800)):
        tab.set_viewport_size({"width": width, "height": height})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        if folder := os.environ.get("UMBUS_SCREENSHOTS"):
            tab.screenshot(path=Path(folder, f"{name}-{width}.png"))


def test_meters_with_their_values_plots_and_csv(site, tab):
    site.connect(demo_meters(), best_broker(), name="plant-room", interval_s=2, bus={"attempts": 1})
    for entry, name in zip(
        site.config["meters"], ("Flat 1", "Flat 2", "Boiler", "Flat 3", "Heat pump")
    ):
        entry["name"] = name
    site.with_page()
    log_in(tab, site)
    expect(tab.locator(".meter .lead")).to_have_count(8)
    expect(tab.locator("#health")).to_contain_text("Connected")
    site.await_readings(32)
    look(tab, "meters")
    tab.locator(".meter", has_text="Heat pump").get_by_role("button", name="Power").first.click()
    expect(tab.locator("#plot path")).to_have_count(1)
    assert tab.locator("#plot path").get_attribute("d").count("L") >= 3
    look(tab, "plot")
    tab.get_by_role("button", name="Close").click()
    with tab.expect_download() as download:
        tab.get_by_role("link", name="CSV", exact=True).click()
    assert ",Boiler,45332211,LUG," in download.value.path().read_text("utf-8")
    site.meters[0].deaf = True
    expect(tab.locator(".meter .notice")).to_contain_text("no reply")
    expect(tab.locator("#health")).to_contain_text("1 failing")
    look(tab, "failing")


def test_an_installer_sets_the_logger_up(site, tab):
    meters = [Meter(1, 11, pages=(ENERGY_RECORD + text_record(MARKUP),)), *demo_meters()[5:7]]
    site.connect(meters, interval_s=86400)
    del site.config["meters"][1:]
    site.with_page()
    log_in(tab, site)
    tab.get_by_role("button", name="Edit").click()
    tab.locator("#edit").get_by_label("Name").fill(MARKUP)
    tab.locator("#edit").get_by_role("button", name="Save").click()
    expect(tab.locator(".meter h2")).to_have_text(MARKUP)
    expect(tab.locator(".meter details")).to_contain_text(MARKUP)
    assert tab.locator("img").count() == 0
    tab.get_by_role("button", name="Read now").click()
    expect(tab.locator("#toast")).to_have_text("Read and stored.")

    tab.get_by_role("link", name="Add meters").click()
    tab.get_by_role("button", name="Scan").click()
    expect(tab.locator("progress")).to_be_visible()
    found = tab.locator("#found .row", has_text="70112345")
    found.get_by_role("button", name="Add").click()
    expect(found).to_contain_text("Logged")
    look(tab, "scan")

    site.broker = site.enter_context(best_broker())
    tab.get_by_role("link", name="Settings").click()
    expect(tab.get_by_label("Logger name")).to_have_value("site")
    tab.get_by_label("Broker").fill("mqtt://127.0.0.1")
    tab.locator("#settings").get_by_role("button", name="Save").click()
    expect(tab.locator("#toast")).to_contain_text("mqtt.host")
    tab.get_by_label("Broker").fill("127.0.0.1")
    tab.get_by_label("Port").fill(str(site.broker.port))
    tab.locator("#settings").get_by_role("button", name="Save").click()
    expect(tab.locator("#toast")).to_have_text("Saved, and in use.")
    look(tab, "settings")
    wait_until(lambda: "70112345" in {reading["id"] for reading in site.readings()})
    tab.get_by_role("button", name="Log out").click()
    expect(tab.get_by_role("button", name="Log in")).to_be_visible()
    look(tab, "login")


def test_alarms_consumption_and_the_time_zone(site, tab):
    meters = [Meter(1, 11, pages=(ENERGY_RECORD,), status=0x04), demo_meters()[2]]
    site.connect(meters, interval_s=86400)
    site.config["meters"] = [{"address": 1, "name": str(meters[1].primary)}, meters[1].primary]
    site.with_page()
    log_in(tab, site)
    expect(tab.locator("#health")).to_contain_text("1 with alarms")
    expect(tab.locator(".meter").first).to_contain_text("Reports a fault")
    tab.get_by_text("Recent alarms").click()
    expect(tab.locator("#alarms")).to_contain_text("power_low")
    look(tab, "alarms")
    with tab.expect_download() as download:
        tab.get_by_role("link", name="Consumption by month").click()
    assert ",Energy,kWh,12345.67," in download.value.path().read_text("utf-8")

    tab.get_by_role("button", name="Edit").last.click()
    expect(tab.get_by_role("button", name="Fetch stored months")).to_be_visible()
    look(tab, "editor")
    tab.on("dialog", lambda dialog: dialog.accept())
    tab.get_by_role("button", name="Remove").click()
    expect(tab.locator(".meter")).to_have_count(1)
    expect(tab.locator(".meter")).to_contain_text("00000011")

    tab.get_by_role("link", name="Settings").click()
    expect(tab.get_by_label("Time zone")).to_have_value("UTC0")
    for name, rule in (
        ("Europe/Berlin", "<+01>-1<+02>-2,M3.5.0/2,M10.5.0/3"),
        ("Australia/Adelaide", "<+09>-9:30<+10>-10:30,M10.1.0/2,M4.1.0/3"),
        ("America/Sao_Paulo", "<-03>3"),
    ):
        tab.get_by_label("Time zone").fill(name)
        tab.locator("#settings").get_by_role("button", name="Save").click()
        expect(tab.get_by_label("Time zone")).to_have_value(rule)


def test_the_page_comes_back_when_told_to_and_shows_what_is_paused(site, tab):
    def busy_at_first(route):
        asked.append(route.request.url)
        if len(asked) == 1:
            route.fulfill(status=503, headers={"Retry-After": "7"}, json={"error": "busy"})
        else:
            paused = {"home_assistant": "short of memory: mqtt needed it"}
            route.fulfill(json=site.http("GET", "/api/status").json | {"paused": paused})

    asked = []
    site.connect([Meter(1, 11, pages=(ENERGY_RECORD,))], interval_s=86400).with_page()
    tab.route("**/api/status", busy_at_first)
    # The page's timers run only when the test says so.
    tab.add_init_script("timers = []; setTimeout = (resume, ms) => timers.push({ resume, ms })")
    log_in(tab, site)
    wait_until(lambda: tab.wait_for_timeout(10) or asked)
    wait_until(lambda: tab.evaluate("timers.some((timer) => timer.ms == 7000)"))
    assert len(asked) == 1
    tab.evaluate("timers.find((timer) => timer.ms == 7000).resume()")
    expect(tab.locator("#notices")).to_contain_text(
        "Home Assistant is paused, short of memory: mqtt needed it"
    )
    expect(tab.locator("#toast")).not_to_contain_text("busy")
