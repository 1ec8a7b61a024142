"""The page as its users go through it, against the real firmware."""

import base64
import csv
import json
import random
import re
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from playwright.sync_api import expect

from support.boards import with_page
from support.books import BERLIN, export, exported
from support.certificates import certificate
from support.site import ENERGY_RECORD, PASSWORD, text_record, wait_until
from umbus_tools.deployment import flash_image, pack
from umbus_tools.host.building import building, past_flash
from umbus_tools.host.mosquitto import PROGRAM, Mosquitto
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import Meter, WaterMeter
from umbus_tools.virtual_board import WIFI
from umbus_tools.virtual_board.usb import plugged_in

MARKUP = "<img src=x onerror=alert(1)>"
KEY = bytes(range(16))


class Encrypting(Meter):
    def telegram(self, records):
        header = super().telegram(b"")[:-2] + b"\x10\x05"
        start = header[5:7] + header[1:5] + header[7:9] + header[9:10] * 8
        cipher = Cipher(algorithms.AES(KEY), modes.CBC(start)).encryptor()
        return header + cipher.update(b"//" + ENERGY_RECORD + b"/" * 8)


def accept(dialog):
    dialog.accept("7011-2346")


def log_in(tab, config, password=PASSWORD):
    tab.on("dialog", accept)
    tab.goto(f"http://127.0.0.1:{config['web']['port']}/")
    tab.get_by_label("Password").fill(password)
    press(tab, "Log in")


def press(part, name):
    part.get_by_role("button", name=name, exact=True).click()


def go_to(tab, name):
    tab.get_by_role("link", name=name, exact=True).last.click()


def downloaded(tab, name):
    with tab.expect_download() as download:
        tab.get_by_text(name, exact=True).click()
    return download.value.path().read_bytes().decode()


def stored_config(site):
    return json.loads(flash_image.read_files(site.image)["config.json"])


def test_a_building_from_its_alarm_to_its_bill(site, tab, look):
    meters, config = building()
    flash_image.create(site.image, past_flash(meters, config), 512)
    site.connect(meters, name="Linden Street 5", interval_s=1800).config |= config
    log_in(tab, site.with_page().config)
    press(tab, "Read all now")
    expect(tab.locator("#verdict")).to_have_text(
        re.compile("^Cold water: .*fault Power low. Check")
    )
    rows = tab.locator("#meters tbody tr")
    expect(rows).to_have_count(8)
    expect(tab.locator("#meters tbody")).not_to_contain_text(re.compile("[…–*]"))
    look("meters")
    press(tab, "Last month")
    expect(rows.first).to_contain_text("Flat 2")
    tab.get_by_label("Search").fill("0400 7321")
    expect(rows).to_have_text([re.compile("^Flat 4")])

    go_to(tab, "Flat 4")
    expect(tab.locator("#months rect.now")).to_have_count(12)
    expect(tab.locator("#months rect.before")).to_have_count(12)
    expect(tab.locator("#months .unit")).to_have_text("kWh")
    assert tab.locator("#days rect.before").count() >= 28
    expect(tab.locator("#months p")).to_contain_text("kWh so far. A year earlier")
    look("meter")
    tab.get_by_role("button", name=re.compile(r"^Power \d")).click()
    expect(tab.locator("#plot .unit")).to_have_text("W")
    assert tab.locator("#plot path").get_attribute("d").count("L") >= 40
    look("plot")
    press(tab, "Close")
    tab.evaluate("location.hash = 'meter/70112345'")
    expect(tab.locator("#trouble")).to_contain_text("Power low")
    due_date = tab.locator("#stored details", has_text="Volume at due date").locator("summary")
    expect(due_date).to_have_text(re.compile(rf"1\. \w+ {datetime.now(ZoneInfo('CET')).year}"))

    go_to(tab, "Monthly table")
    expect(tab.locator("#bill-state")).to_contain_text("within an hour of its midnight")
    expect(tab.locator("#bill tbody tr")).to_have_count(8)
    look("bill")
    tab.get_by_label("All counters").check()
    table = downloaded(tab, "Download CSV")
    [water] = [row for row in csv.reader(table.splitlines(), delimiter=";") if "Cold water" in row]
    expect(tab.locator("#bill tr", has_text="Cold water")).to_contain_text(water[8] + "\xa0m³")
    assert 5 < Decimal(water[8].replace(",", ".")) < 15
    month = ("--period", "month", "--from", water[0], "--to", water[0], "--semicolons")
    assert sorted(table.splitlines()) == sorted(export(site.image, *month).splitlines())
    year = str(datetime.now(ZoneInfo("CET")).year - 1)
    tab.get_by_label("Month", exact=True).select_option(label=f"All of {year}")
    months = exported(site.image, "--period", "month", "--from", year, "--to", year)
    used = sum(row["consumption"] for row in months if row["meter"] == "Cold water")
    total = f"{used.normalize():f}\xa0m³".replace(".", ",")
    expect(tab.locator("#bill tr", has_text="Cold water: sum").locator("td").last).to_have_text(
        total
    )
    look("year")

    go_to(tab, "Settings")
    expect(tab.get_by_label("Time zone")).to_have_value("Europe/Berlin")
    go_to(tab, "Open the map")
    press(tab, "Propose registers")
    expect(tab.locator("#toast")).to_contain_text("Untick")
    tab.get_by_label("Flat 1 cooling_energy").uncheck()
    press(tab, "Save")
    expect(tab.locator("#toast")).to_have_text("Saved.")
    look("modbus")
    saved = site.http("GET", "/api/modbus").json
    assert (saved["enabled"], saved["values"][0]["register"]) == (False, 0)
    assert [value["register"] for value in saved["values"] if value["meter"] == "Flat 2"][0] == 100
    tab.evaluate("location.hash = 'meter/1'")
    press(tab, "Edit")
    tab.locator("#edit").get_by_label("Name").fill("Flat 1 left")
    press(tab.locator("#edit"), "Save")
    expect(tab.locator("#meter h2")).to_have_text("Flat 1 left")
    renamed = json.loads(json.dumps(saved).replace('"Flat 1"', '"Flat 1 left"'))
    assert site.http("GET", "/api/modbus").json == renamed


def test_meters_are_named_from_a_list_and_each_trouble_has_its_advice(site, tab, look):
    first = Meter(1, 11, pages=(ENERGY_RECORD + text_record(MARKUP),))
    secret, slow = Encrypting(2, 4007321), WaterMeter(3, 70112345)
    site.connect([first, secret, slow], interval_s=86400, bus={"attempts": 1})
    del site.config["meters"][2:]
    log_in(tab, site.with_page().config)
    verdict = tab.locator("#verdict")
    expect(verdict).to_contain_text("Heat 04007321: needs its key")
    press(tab, "Use Europe/Berlin")
    expect(verdict).not_to_contain_text("UTC")
    assert stored_config(site)["time_zone"] == "<+01>-1<+02>-2,M3.5.0/2,M10.5.0/3"
    look("first-start")

    go_to(tab, "Add meters")
    listed = f"Zähler-Nr.;Wohnung\r\n00000011;{MARKUP}\r\n4007321;Müller\r\n".encode("cp1252")
    file = {"name": "flats.csv", "mimeType": "text/csv", "buffer": listed}
    tab.get_by_label("List of flats").set_input_files(file)
    expect(tab.locator("#flats .row").last).to_have_text("Müller04007321Was unnamed")
    look("add")
    press(tab, "Import")
    expect(tab.locator("#toast")).to_have_text("2 meters imported.")
    for typed, outcome in (("0400-7321", "logged already, as Müller"), ("0005", "give the 8")):
        tab.get_by_label("The id printed on it").fill(typed)
        press(tab, "Add meter")
        expect(tab.locator("#add-form")).to_contain_text(outcome)
    slow.deaf = True
    tab.get_by_label("The id printed on it").fill("7011 2345")
    press(tab, "Add meter")

    go_to(tab, "Meters")
    expect(verdict).to_contain_text("Meter 70112345: the last read-out failed")
    go_to(tab, "Müller")
    for key, outcome in (("ff" * 16, "does not fit"), (KEY.hex(" "), "")):
        look("key")
        tab.get_by_label("Key (32 hex digits)").fill(key)
        press(tab, "Save key")
        expect(tab.locator("#trouble")).to_contain_text(outcome)
    expect(tab.locator("#tiles")).to_contain_text("12\u202f345,67\xa0kWh")
    tab.evaluate("location.hash = 'meter/70112345'")
    expect(tab.locator("#trouble")).to_contain_text("Heard nothing.Some meter does answer")
    look("silent")
    slow.deaf = False
    press(tab, "Edit")
    tab.get_by_label("Reply window").fill("2000")
    tab.get_by_label("Read every (minutes), if").fill("90")
    look("editor")
    press(tab.locator("#edit"), "Save")
    expect(tab.locator("#values")).to_contain_text("Volume flow")
    assert stored_config(site)["meters"] == [
        {"address": "1", "name": MARKUP},
        {"address": "2", "name": "Müller", "key": KEY.hex().upper()},
        {"address": "70112345", "interval_s": 5400, "reply_window_ms": 2000},
    ]
    slow.id = "70112346"
    press(tab, "Edit")
    press(tab, "Replace")
    expect(tab.locator("#meter h2")).to_have_text("Water 70112346")
    tab.evaluate("location.hash = 'meter/1'")
    expect(tab.locator("#values")).to_contain_text(MARKUP)
    expect(tab.locator("#meter h2")).to_have_text(MARKUP)
    assert tab.locator("img").count() == 0
    press(tab, "Edit")
    press(tab, "Remove")
    expect(verdict).to_have_text("All well 2 meters · no alarms")


@pytest.mark.skipif(not PROGRAM, reason="Mosquitto is not installed")
def test_tls_and_the_password_are_set_on_the_page(site, tab, look):
    authority = certificate(site.folder, "ca")
    certificate(site.folder, "broker", authority, "localhost")
    certificate(site.folder, "client", authority)
    certificate(site.folder, "other")
    options = ["allow_anonymous true", "require_certificate true", f"cafile {site.folder}/ca.pem"]
    options += [f"certfile {site.folder}/broker.pem", f"keyfile {site.folder}/broker.key"]
    site.broker = site.enter_context(Mosquitto(*options))
    log_in(tab, site.connect(heat_meters(1), interval_s=86400).with_page().config)
    go_to(tab, "Settings")
    form = tab.locator("#broker")
    expect(form).to_contain_text("None. The readings stay")
    form.get_by_label("Host").fill(f"mqtts://localhost:{site.broker.port}")
    form.get_by_label("TLS").select_option("mutual")
    form.get_by_label("client certificate", exact=False).last.set_input_files(
        site.folder / "client.pem"
    )
    form.get_by_label("client key").set_input_files(site.folder / "client.key")
    for name, outcome in (
        ("ca.key", "ca.key is not a certificate"),
        ("other.pem", "Upload the certificate of the CA"),
        ("ca.pem", "Connected over TLS"),
    ):
        form.get_by_label("CA certificate").set_input_files(site.folder / name)
        press(form, "Connect")
        expect(form).to_contain_text(outcome)
        look("settings")
    assert site.await_readings(1)[0]["id"] == "61000037"

    tab.get_by_label("GPIO pin").fill("7")
    press(tab.locator("#advanced"), "Save")
    expect(tab.locator("#toast")).to_contain_text("off and on")
    assert stored_config(site)["board"] == {"bus_power_pin": "7"}

    tab.get_by_label("Present password").fill(PASSWORD)
    tab.get_by_label("New password").fill("another-secret")
    tab.get_by_label("Once more").fill("another-secret")
    press(tab, "Change")
    expect(tab.locator("#toast")).to_contain_text("Changed")
    press(tab, "Log out")
    expect(tab.get_by_role("button", name="Log in")).to_be_visible()
    look("login")
    assert site.http("GET", "/api/status", password="another-secret").status == 200


def test_the_first_set_up_on_a_board(virtual_board, tab, look):
    config = with_page(setup_password="set-up-secret")
    board = virtual_board("esp32", heat_meters(1), config)
    with plugged_in(board, speed=10):
        wait_until(lambda: board.reports("access_point"))
        log_in(tab, config)
        expect(tab.locator("#verdict")).to_contain_text("The clock is not set")
        go_to(tab, "Settings")
        expect(tab.get_by_label("Logger name")).to_have_value("logger")
        tab.get_by_label("GPIO pin").fill("33")
        press(tab.locator("#advanced"), "Save")
        expect(tab.locator("#advanced")).to_contain_text("pins free: 4-5, 12-19")
        form = tab.locator("#wifi")
        networks = [WIFI["ssid"] + "good signal", "guestsopen · fair signal", "\ufffdweak signal"]
        expect(form.locator(".row")).to_have_text(networks)
        form.locator(".row").first.click()
        for password, outcome in (("mistyped", "Wrong password"), (WIFI["password"], "Joined")):
            form.get_by_label("Password").fill(password)
            press(form, "Join")
            expect(form).to_contain_text(outcome)
            look("wifi")
    saved = json.loads(flash_image.read_files(board.image)["config.json"])
    assert "board" not in saved and saved["wifi"] == WIFI and saved["time_zone"].startswith("<+01>")


def test_a_busy_logger_a_release_that_goes_on_where_it_broke_off_and_a_search(site, tab):
    def status(route):
        if not pieces:
            pieces.append("busy")
            return route.fulfill(status=503, headers={"Retry-After": "0"}, json={"error": "busy"})
        paused = {"home_assistant": "short of memory: it lacks 4 KiB"}
        route.fulfill(json=real | {"paused": paused, "update": {"state": "idle"}})

    def update(route):
        if route.request.method == "POST":
            return route.fulfill(status=400, json={"error": "a byte has changed"})
        piece = route.request.post_data_json
        if piece["offset"] == 0 and piece.get("drop_oldest") != loss:
            return route.fulfill(status=400, json={"error": "no room", "would_drop": loss})
        pieces.append((piece["offset"], base64.b64decode(piece["data"])))
        route.fulfill(json={"offset": max(piece["offset"] + 1024, 2048)})

    pieces, packed = [], pack.build({"noise.mpy": random.Random(1).randbytes(1700)})
    loss, questions = "the oldest day ends up to 2026-05-01", []
    release = b"UMBR" + b"\2\0{}" + b"\3\0sig" + packed
    real = site.connect([], interval_s=86400).with_page().http("GET", "/api/status").json
    tab.route("**/api/status", status)
    tab.route("**/api/update", update)
    log_in(tab, site.config)
    expect(tab.locator("#verdict")).to_contain_text("Home Assistant is paused, short of memory")
    go_to(tab, "Settings")
    damaged = [release[:at] + b"?" + release[at + 1 :] for at in (5, 14, 18, 2400)]

    def refuse_and_then_agree(question):
        questions.append(question.message)
        question.accept() if len(questions) > 1 else question.dismiss()

    tab.remove_listener("dialog", accept)
    tab.on("dialog", refuse_and_then_agree)
    refusals = ["get an intact copy"] * 6 + ["nothing was deleted", "a byte has changed"]
    for content, refusal in zip((*damaged, release[:9], release[:-1], release, release), refusals):
        file = {"name": "new.umbus", "mimeType": "application/octet-stream", "buffer": content}
        tab.get_by_label("Release file").set_input_files(file)
        press(tab, "Install")
        expect(tab.locator("#update")).to_contain_text(refusal, ignore_case=True)
    assert pieces == ["busy", (0, release[:1024]), (2048, release[2048:])]
    assert len(questions) == 2 and loss in questions[0]

    # A real search takes half a minute, and has its tests elsewhere.
    found = [{"id": f"0000000{at}", "entry": {"address": at}} for at in (1, 2)]
    tab.route("**/api/scan", lambda route: route.fulfill(json={"permille": 1000, "found": found}))
    go_to(tab, "Add meters")
    with tab.expect_response("**/api/meters"):
        press(tab, "Add all 2")
    assert [each["address"] for each in site.http("GET", "/api/places").json] == ["1", "2"]


def test_a_plot_shows_its_gaps_and_its_local_times(tab, run_scripts):
    tab.set_content('<svg width="700" height="220"></svg>')
    start_s = int(datetime(2027, 3, 27, 12, tzinfo=ZoneInfo("Europe/Berlin")).timestamp())
    hours = [*range(8), *range(12, 24)]
    points = [[hour, start_s + 3600 * hour, None if hour == 18 else hour] for hour in hours]
    own_code = f"""
        const logger = {{ zone: new Zone("{BERLIN}") }}, now = () => {points[-1][1]};
        drawLine($("svg"), {json.dumps(points)}, "kW");
    """
    run_scripts("dom calendar format charts", own_code)
    assert tab.locator("path").get_attribute("d").count("M") == 3
    assert tab.locator(".gap").count() == 2
    ticks = tab.locator("text[text-anchor=middle]").all_text_contents()
    assert ticks == ["12:00", "15:00", "18:00", "21:00", "28. März", "03:00", "06:00", "09:00"]
