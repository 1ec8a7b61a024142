"""On a full flash, old readings and day ends give way to a release only if the owner agrees."""

import io
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from support.boards import online
from support.site import logged_readings
from support.updates import DAYS_PER_FILE, FIRST_DAY_END_S, full_archives, update
from umbus_tools.bench.update_site import PASSWORD, Page, changed_pack, full_flash, key_file, signed
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import heat_meters
from umbus_tools.updating import by_page

NO_ROOM_TO_ARCHIVE = """
from umbus_logger.app import table
table.TABLE = table.TABLE.replace("\\narchive ", "\\narchive 99")
"""


@pytest.fixture
def release_file(tmp_path):
    path = tmp_path / "release.umbus"
    path.write_bytes(signed(changed_pack("pico-w"), "pico-w").content())
    return path


def answer_with(monkeypatch, typed):
    keyboard = io.StringIO(typed)
    keyboard.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", keyboard)


def segments(board, *folders):
    files = read_files(board.image).items()
    return {path: data for path, data in files if path.startswith(folders) and ".seg" in path}


def assert_kept(board, old_segments):
    files = read_files(board.image)
    assert old_segments and all(files[path].startswith(old) for path, old in old_segments.items())


def test_without_mqtt_the_named_readings_go(virtual_board, release_file, monkeypatch, capsys):
    board = virtual_board("pico-w", heat_meters(1), None)
    page = Page(board)
    board.install(page.config | {"meters": [1]}, full_flash(9999, free_blocks=26) | key_file())
    board.run_for(10_000)
    page.ask("PUT", "time", {"utc_s": 1_800_000_100})
    page.ask("POST", "archives")
    monkeypatch.setattr(by_page, "_PAUSE_S", 0.05)
    monkeypatch.setenv("UMBUS_PAGE_PASSWORD", PASSWORD)
    arguments = ("--file", release_file, f"127.0.0.1:{page.port}")
    before, readings = board.image.read_bytes(), logged_readings(board.image)
    archives, content = segments(board, "days", "months"), release_file.read_bytes()

    forged = content.replace(b'"step_back":false', b'"step_back": true')
    assert "signature is wrong" in page.put(forged, 0, drop_oldest=True)["error"]
    loss = page.put(content, 0, drop_oldest="the oldest 1 readings")["would_drop"]
    assert update([board], *arguments) == 1
    assert f"only if {loss} go; to agree, add --drop-oldest" in capsys.readouterr().out
    answer_with(monkeypatch, "n\n")
    assert update([board], *arguments) == 1 and loss in capsys.readouterr().err
    assert board.image.read_bytes() == before

    answer_with(monkeypatch, "y\n")
    assert update([board], *arguments) == 0
    assert capsys.readouterr().out.endswith(f"updated; it gave up {loss}\n")
    count, time = re.fullmatch(r"the oldest (\d+) readings up to (.+) UTC", loss).groups()
    kept = logged_readings(board.image)
    assert [each.seq for each in kept[:-1]] == [each.seq for each in readings[int(count) :]]
    assert f"{datetime.fromtimestamp(kept[0].time_s, UTC):%F %R}" == time
    assert_kept(board, archives)


def test_readings_that_are_not_archived_stay_even_with_consent(virtual_board, release_file):
    board = virtual_board("pico-w", heat_meters(1), None, prelude=NO_ROOM_TO_ARCHIVE)
    page = Page(board)
    board.install(page.config | {"meters": [1]}, full_flash(9999) | key_file())
    board.run_for(10_000)
    before = board.image.read_bytes()
    error = page.put(release_file.read_bytes(), 0, drop_oldest=True)["error"]
    assert "readings that are not archived and month ends never give way" in error
    assert board.image.read_bytes() == before


@pytest.mark.parametrize("battery", [False, {"upload_every": 1}], ids=["asked", "asleep"])
def test_the_named_day_ends_go(virtual_board, broker, release_file, monkeypatch, capsys, battery):
    board = virtual_board("pico-w", heat_meters(1), None)
    config = {"name": "full", "meters": [1], "web": False, "battery": battery, "interval_s": 60}
    board.install(online(broker) | config, full_archives() | key_file())
    board.run_for(30_000)
    arguments = ("--file", release_file, "--broker", f"127.0.0.1:{broker.port}", "full")
    days, months = segments(board, "days"), segments(board, "months")
    if battery:
        assert update([], *arguments) == 3
        board.run_for(60_000)
        assert_kept(board, days)
        assert update([], *arguments, "--drop-oldest") == 3
        while "update: confirmed" not in board.console.read_text():
            assert board.state.now_ms < 900_000, board.console.read_text()
            board.run_for(30_000)
        board.run_for(20_000)
        assert update([], *arguments) == 0
    else:
        assert update([board], *arguments) == 1 and "--drop-oldest" in capsys.readouterr().out
        assert_kept(board, days)
        answer_with(monkeypatch, "yes\n")
        assert update([board], *arguments) == 0
    gone = sorted(set(days) - set(segments(board, "days")))
    assert 0 < len(gone) < len(days) and gone == sorted(days)[: len(gone)]
    last_number = int(Path(gone[-1]).stem, 16)
    date = datetime.fromtimestamp(FIRST_DAY_END_S + last_number * DAYS_PER_FILE * 86400, UTC)
    assert capsys.readouterr().out.endswith(f"it gave up the oldest day ends up to {date:%F}\n")
    assert read_files(board.image)[bundle.PACK] == changed_pack("pico-w")
    assert_kept(board, months)
    assert "unsent readings dropped" not in board.console.read_text()
