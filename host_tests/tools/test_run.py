"""`umbus run`, `umbus export --flash` and `umbus demo` as commands."""

import json
import re
import shutil

import pytest

from support.site import logged_readings, wait_until
from umbus_tools.deployment import bundle, flash_image, micropython
from umbus_tools.errors import CommandError
from umbus_tools.host.broker import free_port
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import Bus, HeatMeter, serve, serve_pty


def test_export_repeats_what_was_published(site, umbus_command):
    site.connect(heat_meters(2), best_broker()).run(cycles=2)
    published = [each.payload.decode() for each in site.broker.messages if "/reading" in each.topic]
    result = umbus_command("export", "--flash", site.image, "--format", "jsonl")
    assert (result.returncode, result.stdout.splitlines()) == (0, published)
    assert site.image.stat().st_size == 848 * 1024


def test_export_of_a_damaged_log_gives_the_rest_and_says_so(site, umbus_command):
    site.connect(heat_meters(1)).run(cycles=5)
    files = flash_image.read_files(site.image)
    files["log/00000001.seg"] = files["log/00000001.seg"][:-1] + b"?"
    flash_image.create(site.image, files)
    site.broker = site.enter_context(best_broker())
    site.config["mqtt"] = {"host": "127.0.0.1", "port": site.broker.port}
    site.run(cycles=1)
    assert site.messages("/status")[-1]["damaged_segments"] == [1]
    result = umbus_command("export", "--flash", site.image, "--format", "jsonl")
    seqs = [json.loads(line)["seq"] for line in result.stdout.splitlines()]
    assert seqs[:4] == [1, 2, 3, 4] and seqs[4] > 5 and len(seqs) == 5
    assert result.returncode == 1 and "damaged" in result.stderr and "from seq 5" in result.stderr


def test_a_serial_port_follows_each_meters_baud_rate(site):
    meters = [HeatMeter(1, 11, baud=9600), HeatMeter(2, 22)]
    site.bus = Bus(meters)
    site.port = site.enter_context(serve_pty(site.bus)).url
    site.config["meters"] = [{"address": 1, "baud": 9600}, {"address": 2}]
    site.run(cycles=1)
    assert [each.frames() for each in logged_readings(site.image)] == [each.sent for each in meters]


def test_a_lost_gateway_is_one_line_and_is_opened_again(site):
    site.bus, port = Bus(heat_meters(1)), free_port()
    site.config |= {"meters": [1], "interval_s": 1}
    with serve(site.bus, port, instant=True) as served:
        site.port = served.url
        site.start()
        wait_until(lambda: site.bus.meters[0].sent)
    wait_until(lambda: "waiting for it to come back" in site.console)
    sent = len(site.bus.meters[0].sent)
    with serve(site.bus, port, instant=True):
        wait_until(lambda: len(site.bus.meters[0].sent) > sent)
        site.stop()


def test_without_meters_they_are_discovered(site):
    site.connect(heat_meters(2))
    del site.config["meters"]
    site.run(cycles=2)
    assert len(logged_readings(site.image)) == 4


@pytest.mark.parametrize(
    "config, image, option, status, reason",
    [
        ('{"intervall_s": 5}', None, [], 2, 'did you mean "interval_s"'),
        ('{"meters": [1]\n "name": "a"}', None, [], 2, "line 2"),
        ('{"meters": [1], "meters": [2]}', None, [], 2, "stands twice"),
        ('{"mqtt": {"host": "a", "ca_file": "site.json"}}', None, [], 2, "is not a certificate"),
        ('{"mqtt": {"host": "a", "ca_file": "none.pem"}}', None, [], 2, "no such file"),
        (None, None, [], 2, "No such file"),
        ('{"meters": [1]}', b"precious" * 1024, [], 1, "not a littlefs image"),
        ('{"meters": [1]}', None, ["--heap", "40k"], 1, "raise --heap"),
        ('{"meters": [1]}', None, ["--heap", "lots"], 2, "is not a size"),
        ('{"meters": [1]}', None, ["--port", "/dev/no-such-port"], 1, "no such port"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained(tmp_path, umbus_command, config, image, option, status, reason):
    if config:
        (tmp_path / "site.json").write_text(config)
    if image:
        (tmp_path / "flash.img").write_bytes(image)
    with serve(Bus([]), instant=True) as bus:
        arguments = f"run --config site.json --flash flash.img --cycles 1 --port {bus.url}".split()
        result = umbus_command(*arguments, *option, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (status, "")
    assert reason in result.stderr and "Traceback" not in result.stderr
    assert not image or (tmp_path / "flash.img").read_bytes() == image


def test_without_micropython_it_says_so(monkeypatch):
    monkeypatch.setattr(micropython.importlib.util, "find_spec", lambda name: None)
    monkeypatch.setattr(shutil, "which", lambda name: None)
    with pytest.raises(CommandError, match="`micropython` on PATH"):
        micropython.interpreter_command()


def test_a_umqtt_with_another_hash_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(bundle, "_fetch_umqtt", lambda cached: b"print('not umqtt')")
    with pytest.raises(CommandError, match="wrong SHA-256"):
        bundle.umqtt_source()


def test_the_demo_shows_readings_and_a_backlog(umbus_command):
    result = umbus_command("demo")
    assert result.returncode == 0, result.stderr
    before, _, after = result.stdout.partition("the backlog arrives")
    assert "Web page: http://127.0.0.1:" in before and "The broker goes away" in before
    for part in (before, after):
        assert all(word in part for word in ("Boiler", "LUG", "DFS", "ZR_", "kWh", "m³"))
    assert "0 missing" in after
    assert before.count("Alarm:") == 1 and "Cold water: meter_fault (power_low)" in before
    assert len(re.findall("[▁-█]{12}", before)) == 8
