"""A new release is kept only if it proves itself; and power cuts on the way."""

import json
import random

import pytest

from support.boards import MINUTE_MS, online, run_until
from support.site import logged_readings
from support.updates import arriving, on_trial
from umbus_logger import VERSION
from umbus_tools.bench.update_site import NEWER, NUMBER, PASSWORD, Page, changed_pack, signed
from umbus_tools.bench.updates import Recording
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import heat_meters

LATER = """
import asyncio, time
async def later():
    await asyncio.sleep(20)
    %s
asyncio.create_task(later())
"""
SPOIL = "import umbus_logger.%s as module\nmodule.%s = %s"
FAULTS = {
    "import": ("import absent", "it cannot start: ImportError (no module named 'absent')"),
    "start": ("raise KeyError('secret')", "it cannot start: KeyError"),
    "hang at start": ("import time\nwhile True: time.sleep(1)", "it hung"),
    "hang later": (LATER % "time.sleep(3600)", "it hung"),
    "heap": (SPOIL % ("polling.poller", "Poller.poll", "lambda *_: bytes(1 << 28)"), "MemoryError"),
    "configuration": (
        SPOIL % ("config.document", "parse", "lambda *_: {'colour': 1}"),
        "it refuses the configuration: colour",
    ),
}


def start(virtual_board, name, spoiled="", meters=None, **config):
    board = virtual_board(name, heat_meters(1) if meters is None else meters, None)
    page = Page(board)
    record = config.pop("record", {})
    release = signed(changed_pack(name, spoiled=spoiled), name)
    board.install(page.config | {"meters": [1]} | config, on_trial(release, **record))
    return board, page


def await_roll_back(board, page, limit_ms=3 * MINUTE_MS):
    run_until(board, lambda: f"umbus {VERSION} on" in board.console.read_text(), 5000, limit_ms)
    status = page.ask("GET", "status")
    update = status["update"]
    assert (status["version"], update["state"], update["version"]) == (
        VERSION,
        "rolled_back",
        NEWER,
    )
    assert bundle.SECOND_PACK not in read_files(board.image) and "last_error" not in status
    return update["error"]


@pytest.mark.parametrize("fault", FAULTS)
def test_the_old_release_returns_by_itself_and_says_why(virtual_board, fault):
    spoiled, reason = FAULTS[fault]
    board, page = start(virtual_board, "pico-w", spoiled)
    board.run_for(1)
    error = await_roll_back(board, page)
    assert reason in error and "secret" not in error
    board.run_for(2000)
    assert logged_readings(board.image)


def test_a_release_that_cannot_reach_the_network_goes(virtual_board, broker):
    config = online(broker) | {"wifi": {"ssid": "basement", "password": "mistyped"}}
    board, page = start(virtual_board, "pico-w", record={"offer": "0a"}, **config)
    board.run_for(MINUTE_MS)
    assert page.ask("GET", "update")["state"] == "trial"  # but that is not the way that it came
    error = await_roll_back(board, page, 11 * MINUTE_MS)
    assert error.startswith("it did not find its offer at the broker (Wi-Fi: ")


def test_a_power_cut_is_forgiven_twice(virtual_board):
    board, page = start(virtual_board, "esp32")
    for cut in range(1, 4):
        board.run(cut * 10_000)
    assert board.console.read_text().count("this release is on trial") == 3
    assert "cut off 3 times" in await_roll_back(board, page)


@pytest.mark.parametrize("had_readings", [True, False])
def test_silent_meters_count_against_it_only_if_they_answered_before(virtual_board, had_readings):
    board, page = start(virtual_board, "pico-w", meters=[], record={"had_readings": had_readings})
    board.run_for(20_000)
    page.ask("GET", "update")
    board.run_for(20_000)
    assert page.ask("GET", "update")["state"] == ("trial" if had_readings else "confirmed")


def test_a_trial_keeps_the_clock_the_session_and_the_settings(virtual_board):
    release = signed(changed_pack("pico-w"), "pico-w")
    board = virtual_board("pico-w", heat_meters(1), None, first_tick=0)
    page = Page(board)
    board.install(page.config | {"meters": [1]}, arriving(release, 2000))
    board.run_for(10_000)
    page.ask("PUT", "time", {"utc_s": 1_800_000_100})
    set_ms = board.state.now_ms
    page.ask("POST", "login", {"password": PASSWORD})
    page.login = "Cookie: " + page.head.partition(b"Set-Cookie: ")[2].partition(b";")[0].decode()
    assert page.send(release.content()) == page.ask("POST", "update") == {"ok": True}
    assert page.ask("GET", "update")["state"] == "trial" and not board.reports("halt")
    board.run_for(30_000)
    config = read_files(board.image)["config.json"]
    assert "on trial" in page.ask("PUT", "settings", {"name": "other"})["error"]
    assert "on trial" in page.put(release.content(), 0)["error"]
    assert read_files(board.image)["config.json"] == config
    assert page.await_verdict()["number"] == NUMBER
    assert page.ask("PUT", "settings", {"name": "other"})["name"] == "other"
    files = read_files(board.image)
    assert files[bundle.PACK] == release.pack and not json.loads(files["update.json"])["sessions"]
    # Its meter was not due, and was read for the trial.
    _, second = logged_readings(board.image)
    assert 30 <= second.time_s - 1_800_000_100 <= (board.state.now_ms - set_ms) // 1000
    board.run_for(2 * MINUTE_MS)
    assert [halt["cause"] for halt in board.reports("halt")] == ["reset"]


def test_a_sample_of_power_cuts_in_a_whole_update(tmp_path):
    """`make bench ONLY=updates` cuts everywhere, and in a roll-back too."""
    recording = Recording(tmp_path, fails=False)
    assert recording.state == "confirmed"
    rng, turn, end = random.Random(1), recording.first_of_trial, len(recording.journal)
    operations = [rng.randrange(turn), *rng.sample(range(turn, end), 4)]
    assert list(recording.cut(operations, finish_every=3)) == [""] * 5
