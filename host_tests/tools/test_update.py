"""`umbus update`, with virtual boards behind their pages and a real broker."""

import json
import stat

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from support.boards import online
from support.site import last_status, logged_readings
from support.updates import arriving, on_trial, save_key, update
from umbus_logger import VERSION
from umbus_tools.bench.update_site import NEWER, PASSWORD, Page, changed_pack, key_file, signed
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.broker import free_port
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.simulator import Bus
from umbus_tools.updating import by_page, keys, release
from umbus_tools.virtual_board import VirtualBoard
from umbus_tools.virtual_board.usb import plugged_in


@pytest.fixture
def fleet(tmp_path, broker):
    boards = []

    def add(name, model, files, **config):
        (folder := tmp_path / str(len(boards))).mkdir()
        boards.append(board := VirtualBoard(folder, model, Bus(heat_meters(1)), heap="560k"))
        board.install(online(broker) | {"name": name, "meters": [1], "web": False} | config, files)
        board.run_for(20_000)
        return board

    yield add
    for board in boards:
        board.power_off()
        assert board.faults() == []


def retained_for_updates(broker):
    broker.catch_up()
    last = {each.topic: each.payload for each in broker.messages if "/update" in each.topic}
    return [topic for topic, payload in last.items() if payload]


def test_a_new_key_signs_a_file_and_only_its_public_half_is_for_a_board(tmp_path, capsys):
    key, file = tmp_path / "owner.key", tmp_path / "r.umbus"
    assert update([], "--new-key", key) == 0 and stat.S_IMODE(key.stat().st_mode) == 0o600
    private = keys.load_private(key)
    modulus = private.private_numbers().public_numbers.n.to_bytes(384)
    assert keys.board_file(key) == keys.board_file(tmp_path / "owner.key.pub") == modulus
    assert update([], "--key", key, "--board", "Pico2W", "--output", file) == 0
    made = release.load(file)
    assert made.pack == bundle.board_files("pico2-w")[bundle.PACK]
    assert (made.version, made.manifest["boards"]) == (VERSION, ["pico-w", "pico2-w"])
    assert update([], "--key", key, "--file", file, "--step-back", "--output", file) == 0
    assert release.load(file).manifest["step_back"] and release.load(file).pack == made.pack
    assert "PRIVATE" not in "".join(capsys.readouterr())


def test_wrong_arguments_are_named(tmp_path, capsys, monkeypatch):
    key, file, bad = save_key(tmp_path), tmp_path / "r.umbus", tmp_path / "bad.umbus"
    content = signed(changed_pack("pico-w"), "pico-w").content()
    file.write_bytes(content)
    bad.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    (tmp_path / "ec").mkdir()
    curve = save_key(tmp_path / "ec", ec.generate_private_key(ec.SECP256R1()))
    stranger = save_key(tmp_path, rsa.generate_private_key(65537, 2048))
    monkeypatch.delenv("UMBUS_PAGE_PASSWORD", raising=False)
    for arguments, reason in (
        (["127.0.0.1"], "give the owner's key"),
        (["--key", key], "give one of"),
        (["--key", key, "--all"], "--all needs --broker"),
        (["--key", key, "--output", file], "--output needs --board"),
        (["--key", key, "--board", "esp32", "--output", key], "is no release; choose another"),
        (["--new-key", key], "loggers may depend on it"),
        (["--key", tmp_path / "none", "127.0.0.1"], "No such file"),
        (["--key", curve, "127.0.0.1"], "no RSA key"),
        (["--key", file, "127.0.0.1"], "no RSA key"),
        (["--file", key, "127.0.0.1"], "this is no release"),
        (["--file", bad, "127.0.0.1"], "a byte of the release has changed"),
        (["--file", file, "--key", stranger, "--step-back", "127.0.0.1"], "not signed with this"),
        (["--file", file, "http://me:secret@127.0.0.1"], "without a password"),
        (["--file", file, "127.0.0.1"], "set UMBUS_PAGE_PASSWORD"),
    ):
        assert update([], *arguments) == 2
        assert reason in (error := capsys.readouterr().err) and "secret@" not in error
    assert update([], "--key", key, "--broker", f"127.0.0.1:{free_port()}", "--all") == 1
    assert "check --broker" in capsys.readouterr().err


def test_by_the_page_it_goes_on_after_a_power_cut(virtual_board, tmp_path, capsys, monkeypatch):
    installed = bundle.board_files("esp32-c3")[bundle.PACK]
    board = virtual_board("esp32-c3", heat_meters(1), None)
    page = Page(board)
    files = arriving(signed(installed, "esp32-c3"), 30_000)
    board.install(page.config | {"meters": [1]}, files | {bundle.PACK: changed_pack("esp32")})
    board.run_for(5000)
    arguments = ("--key", save_key(tmp_path), f"http://127.0.0.1:{page.port}/")
    monkeypatch.setattr(by_page, "_PAUSE_S", 0.05)
    monkeypatch.setenv("UMBUS_PAGE_PASSWORD", PASSWORD)

    def cut_once():
        if "receiving" in board.console.read_text() and not board.reports("halt"):
            board.run(board.state.now_ms + 500)

    assert update([board], *arguments) == 1
    assert f"runs {NEWER} (build " in (out := capsys.readouterr().out) and "--step-back" in out
    assert update([board], *arguments, "--step-back", meanwhile=cut_once) == 0
    out, progress = capsys.readouterr()
    assert out.endswith(f"runs {VERSION} (build {installed[4:8].hex()}); updated\n")
    assert "sending 100%" in progress and "waiting for it to answer" in progress
    assert read_files(board.image)[bundle.PACK] == installed
    assert update([board], *arguments) == 0 and "up to date" in capsys.readouterr().out
    monkeypatch.setenv("UMBUS_PAGE_PASSWORD", "mistyped")
    assert update([board], *arguments) == 1 and "password is wrong" in capsys.readouterr().out


def test_a_fleet_through_the_broker(fleet, broker, tmp_path, capsys):
    pack = changed_pack("pico-w")
    (file := tmp_path / "r.umbus").write_bytes(signed(pack, "pico-w").content())
    nearly = arriving(signed(pack, "pico-w", number=1), 40_000)
    boards = [
        fleet("plant/room", "pico-w", nearly, interval_s=20),
        fleet("other port", "esp32", key_file()),
        fleet("no key", "pico-w", {}),
    ]
    for board in boards[1:]:
        board.run_for(1000)
    cuts = []

    def cut_once(data, from_client):
        is_cut = from_client and data[:1] == b"\x82" and b"/update/" in data and len(cuts) < 9
        cuts.extend([data] * is_cut)
        return None if is_cut and len(cuts) == 9 else data

    broker.tamper = cut_once
    assert update(boards, "--file", file, "--broker", f"127.0.0.1:{broker.port}", "--all") == 1
    no_key, other_port, updated = capsys.readouterr().out.splitlines()
    assert no_key.startswith(f"no key: runs {VERSION}; updates are off")
    assert "refused: the release is for pico-w, pico2-w, and this board is a esp32" in other_port
    assert updated == f"plant/room: runs {NEWER} (build {pack[4:8].hex()}); updated"
    assert len(cuts) == 9 and retained_for_updates(broker) == []
    boards[0].run_for(5000)
    broker.catch_up()
    logged = [each.seq for each in logged_readings(boards[0].image)]
    arrived = [each["seq"] for each in readings_at(broker) if each["logger"] == "plant/room"]
    assert arrived == logged[: len(arrived)] and len(arrived) >= len(logged) - 1


def test_a_release_may_leave_the_page_out_to_make_room(fleet, broker, tmp_path, capsys):
    small = bundle.board_files("pico-w", with_page=False)[bundle.PACK]
    web = {"password": PASSWORD, "port": free_port()}
    board = fleet("cellar", "pico-w", arriving(signed(small, "pico-w"), 2000), web=web)
    arguments = ("--key", save_key(tmp_path), "--broker", f"127.0.0.1:{broker.port}", "cellar")
    assert update([board], *arguments, "--without-page") == 0
    assert read_files(board.image)[bundle.PACK] == small
    assert board.console.read_text().count("web page") == 1
    assert last_status(broker)["update"]["has_page"]  # so the next release brings it back
    assert update([], *arguments[2:], "--withdraw") == 0
    assert capsys.readouterr().out.endswith("nothing was on offer\n")


@pytest.mark.parametrize("spoiled", ["", "import absent"])
def test_a_battery_logger_takes_it_while_the_pc_is_off(fleet, broker, tmp_path, capsys, spoiled):
    made = signed(changed_pack("esp32", spoiled=spoiled), "esp32")
    (file := tmp_path / "r.umbus").write_bytes(made.content())
    battery = {"upload_every": 2, "radio_limit_s": 6}
    wakes = 4 if spoiled else 6
    files = arriving(made, 5000 if spoiled else 90_000)
    board = fleet("shaft", "esp32", files, battery=battery, interval_s=600)
    arguments = ("--file", file, "--broker", f"127.0.0.1:{broker.port}", "shaft")
    assert update([], *arguments) == 3 and "when it next connects" in capsys.readouterr().out
    board.run_for(wakes * 600_000)
    broker.catch_up()
    console = board.console.read_text()
    assert console.count("update: restarting") == 1, console
    assert update([], *arguments) == bool(spoiled) and retained_for_updates(broker) == []
    out = capsys.readouterr().out
    if spoiled:
        assert f"runs {VERSION} " in out and f"tried {NEWER} and went back: it cannot start" in out
    else:
        assert f"runs {NEWER} " in out and out.endswith("updated\n")
        statuses = [json.loads(each.payload) for each in broker.messages if "/status" in each.topic]
        assert any(each.get("update", {}).get("state") == "receiving" for each in statuses)
    times_s = [each.time_s for each in logged_readings(board.image)]
    assert len(times_s) >= wakes and max(b - a for a, b in zip(times_s, times_s[1:])) <= 900
    assert board.on_ms("radio") < 120_000


def test_deploy_gives_the_key_and_ends_an_update(virtual_board, umbus_command, tmp_path):
    board = virtual_board("pico-w", heat_meters(1), None)
    files = on_trial(signed(changed_pack("pico-w"), "pico-w"))
    board.install({"meters": [1], "web": False}, files | {bundle.UPDATE_KEY: b"another"})
    with plugged_in(board) as port:
        result = umbus_command("deploy", "--device", port, "--update-key", save_key(tmp_path))
    assert (result.returncode, result.stderr) == (0, "")
    files = read_files(board.image)
    assert key_file().items() <= files.items() and b"PRIVATE" not in board.image.read_bytes()
    assert not {bundle.SECOND_PACK, bundle.VERDICT} & set(files)
