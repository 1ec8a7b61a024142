"""`umbus deploy` and `umbus export --device`, through the real mpremote to the unix port."""

import json
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.certificates import certificate
from support.site import logged_readings, wait_until
from umbus_tools import cli
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.broker import free_port
from umbus_tools.host.sites import heat_meters
from umbus_tools.virtual_board import WIFI
from umbus_tools.virtual_board.usb import plugged_in

# As a release without a pack has left them.
LOOSE = {
    "lib/umbus/old.mpy": bytes(60_000),
    "lib/umbus_logger/app.mpy": bytes(150_000),
    "lib/umbus_logger/web/index.html.gz": b"",
}


@pytest.fixture
def config(tmp_path):
    def write(**settings):
        path = tmp_path / "site.json"
        path.write_text(json.dumps({"meters": [1], "interval_s": 2} | settings), "utf-16")
        return path

    return write


def await_polls(board, count):
    polls = len(board.bus.meters[0].sent)
    wait_until(lambda: len(board.bus.meters[0].sent) >= polls + count)


@pytest.mark.parametrize("name", ["pico-w", "esp32-s3"])
def test_a_blank_board_a_running_logger_and_its_log(virtual_board, umbus_command, config, name):
    board = virtual_board(name, heat_meters(1), None)
    mine = {"lib/mine.py": b"# the user's", "lib/umqtt/simple.py": b"(", "umbus/a.py": b""}
    boot, began_s = b"print('my own')", int(time.time())
    board.flash(mine | LOOSE | {"boot.py": boot})
    with plugged_in(board) as port:
        deploy = ("deploy", "--board", name, "--device", port, "--config")
        first = umbus_command(*deploy, config(web={"port": free_port()}))
        assert first.returncode == 0, first.stderr
        await_polls(board, 3)
        second = umbus_command(*deploy, config(name="renamed", web={"port": free_port()}))
        assert (second.returncode, second.stderr) == (0, "")
        await_polls(board, 2)
        export = umbus_command("export", "--device", port, "--format", "jsonl")
        await_polls(board, 2)
    files = read_files(board.image)
    web = json.loads(files["config.json"])["web"]
    assert re.findall(r"now: (\S+)", first.stdout) == [web["password"], web["setup_password"]]
    assert "3 removed" in first.stdout and "boot.py is kept" in first.stdout
    assert second.stdout == f"Installed on the {name}: 0 files copied, 0 removed.\n"
    stored = ("log", "config", "register", "months/", "days/", "alarms", "layouts")
    code = {path: data for path, data in files.items() if not path.startswith(stored)}
    ours = bundle.board_files(name)
    assert code == ours | mine | {"boot.py": boot + b"\n" + ours["boot.py"]}
    exported = [json.loads(line) for line in export.stdout.splitlines()]
    assert len(exported) >= 3 and {each["logger"] for each in exported} == {"renamed"}
    logged = [[each.frames()[0].hex().upper()] for each in logged_readings(board.image)]
    assert [each["raw"] for each in exported] == logged[: len(exported)] != logged
    assert "watchdog" not in [halt["cause"] for halt in board.reports("halt")]
    for reading in logged_readings(board.image):  # the board's time runs twice as fast
        assert began_s <= reading.time_s < began_s + 3 * (time.time() - began_s)


def test_a_slow_board_that_answers_ctrl_a_twice_is_deployed_to(virtual_board, capsys):
    board = virtual_board("esp32", heat_meters(1), {"interval_s": 2, "web": False})
    with plugged_in(board, is_slow=True) as port:
        await_polls(board, 1)
        assert cli.main(["deploy", "--device", str(port)]) == 0, capsys.readouterr().err
    assert re.search(rb"to exit\s+>\s*raw REPL", board.console.read_bytes())


def test_a_network_is_refused_on_a_classic_esp32(virtual_board, config, tmp_path, capsys):
    board = virtual_board("esp32", [], None, psram_bytes=0)
    certificate(tmp_path, "ca")
    path = str(config(wifi=WIFI, mqtt={"host": "broker.example", "ca_file": "ca.pem"}))
    with plugged_in(board) as port:
        assert cli.main(["deploy", "--device", str(port), "--config", path]) == 2
    assert cli.main(["check", path, "--board", "esp32"]) == 1
    errors = capsys.readouterr().err
    assert errors.count("lacks the RAM for Wi-Fi") == errors.count("an ESP32 with PSRAM") == 2
    assert read_files(board.image) == {}
    assert cli.main(["check", path, "--board", "esp32-c3"]) == 0


def test_an_export_dates_the_run_that_it_interrupts(virtual_board, umbus_command):
    board = virtual_board("esp32", heat_meters(1), {"interval_s": 2})
    began_s = int(time.time())
    with plugged_in(board, speed=1) as port:
        await_polls(board, 2)
        export = umbus_command("export", "--device", port, "--format", "jsonl")
        await_polls(board, 2)
    readings = logged_readings(board.image)
    assert all(json.loads(line)["time"] for line in export.stdout.splitlines())
    assert len(readings) > len(export.stdout.splitlines()) > 0
    assert all(began_s <= each.time_s <= time.time() and not each.time_flags for each in readings)


def test_refusals_leave_the_logger_as_it_was(virtual_board, umbus_command, config):
    board = virtual_board("pico-w", heat_meters(1), {"interval_s": 2})
    before = read_files(board.image)["config.json"]
    with plugged_in(board, speed=3) as port:
        for name, pins, reason in [
            ("esp32", {}, "use --board pico-w"),
            ("Pico_W", {"tx_pin": 7}, "tx_pin and rx_pin do not fit"),
            ("pico-w", {"led_pin": 23}, "led_pin: found 23"),
            ("pico-w", {"bus_power_pin": 4}, "pin 4 is used twice"),
        ]:
            result = umbus_command(
                "deploy", "--board", name, "--device", port, "--config", config(board=pins)
            )
            assert result.returncode == 2 and reason in result.stderr
        await_polls(board, 1)
    assert read_files(board.image)["config.json"] == before


@pytest.mark.parametrize(
    "cursor, options, succeeds", [(1, [], False), (1, ["--drop-oldest"], True), (999, [], True)]
)
def test_a_full_flash_gives_up_only_what_it_may(
    virtual_board, umbus_command, config, cursor, options, succeeds
):
    board = virtual_board("pico-w", heat_meters(1), None)
    log = {f"log/{first:08x}.seg": bytes(60_000) for first in range(1, 13)}
    board.flash(log | {"log/state.json": b'{"cursor": %d}' % cursor})
    with plugged_in(board) as port:
        result = umbus_command(
            "deploy", "--board", "pico-w", "--device", port, "--config", config(web=False), *options
        )
    files = read_files(board.image)
    assert (result.returncode == 0) == ("main.py" in files) == succeeds, result.stderr
    assert ("log/00000001.seg" in files) != succeeds and "log/0000000c.seg" in files
    assert succeeds or "--drop-oldest" in result.stderr


@pytest.mark.parametrize("old", [LOOSE, {bundle.PACK: bytes(260_000)}], ids=["loose", "pack"])
def test_old_modules_give_way_to_keep_unsent_readings(virtual_board, umbus_command, config, old):
    board = virtual_board("pico-w", heat_meters(1), None)
    log = {f"log/{first:08x}.seg": bytes(60_000) for first in range(1, 9)}
    board.flash(log | old)
    with plugged_in(board) as port:
        result = umbus_command(
            "deploy", "--board", "pico-w", "--device", port, "--config", config(web=False)
        )
    files = read_files(board.image)
    assert result.returncode == 0 and "old modules go first" in result.stderr, result.stderr
    assert log.items() <= files.items() and bundle.PACK in files and not LOOSE.keys() & files


def test_a_cable_pulled_in_the_copy_leaves_a_logger(virtual_board, umbus_command, config):
    board = virtual_board("pico-w", heat_meters(1), {"web": False})
    before = read_files(board.image)[bundle.PACK]
    with ThreadPoolExecutor() as pool:
        with plugged_in(board) as port:
            deploy = ("deploy", "--board", "pico-w", "--device", port, "--config")
            command = pool.submit(umbus_command, *deploy, config(web=False))
            wait_until(lambda: len(board.erases) > 15)  # blocks of the new pack
        result = command.result()
    assert result.returncode == 1 and "mpremote failed (" in result.stderr, result.stderr
    assert read_files(board.image)[bundle.PACK] == before
    logged = len(logged_readings(board.image))
    board.run(board.state.now_ms + 120_000)
    assert len(logged_readings(board.image)) > logged


def test_a_port_that_comes_late_is_waited_for(virtual_board, tmp_path):
    board = virtual_board("pico-w", heat_meters(1), {})
    command = [sys.executable, "-m", "umbus_tools", "export", "--device", tmp_path / "usb"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as export:
        assert export.stderr.readline().startswith(b"Waiting up to 30 s")
        with plugged_in(board):
            assert export.wait(60) == 0, export.stderr.read()


def test_a_port_that_is_missing_or_refuses_is_explained(umbus_command, config, tmp_path):
    deploy = ("deploy", "--board", "esp32", "--config", config(), "--wait", 0, "--device")
    for port, reason in [(tmp_path / "none", "plugged in"), (config(), "mpremote: failed to")]:
        result = umbus_command(*deploy, port)
        assert result.returncode == 1 and "Traceback" not in result.stderr
        assert reason in result.stderr.splitlines()[-1]


def test_the_library_installs_alone_with_mip(virtual_board):
    board = virtual_board("pico-w", [], None)
    package = Path(__file__).parents[2] / "package.json"
    frame = bytes.fromhex("68 07 07 68 08 01 78 02 59 48 21 45 16")
    decode = f"import umbus; print(umbus.decode({frame}).to_json())"
    with plugged_in(board) as port:
        wait_until(lambda: board.reports("prompt"))
        command = [sys.executable, "-m", "mpremote", "connect", port, "resume"]
        steps = ["mip", "install", "--target", "/lib", package, "+", "exec", decode]
        result = subprocess.run(command + steps, capture_output=True, text=True, timeout=120)
    assert '"value": 85.2' in result.stdout, result.stdout + result.stderr
