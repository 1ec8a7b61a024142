"""A board that the previous release has deployed takes this one over the network.

previous-release.zip holds what `bundle.board_files("pico-w")` gave at commit 1ea6d14: boot.py,
main.py, the loader, umbus_start and the pack. Of these, an update replaces only the pack.
"""

import re
import zipfile
from pathlib import Path

import pytest

from support.boards import MINUTE_MS, online, run_until
from support.site import logged_readings
from support.updates import arriving, save_key, update
from umbus_tools.bench.update_site import PASSWORD, Page, signed
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import heat_meters
from umbus_tools.updating import by_page

with zipfile.ZipFile(Path(__file__).with_name("previous-release.zip")) as archive:
    PREVIOUS = {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture
def old_logger(virtual_board, broker):
    """Gives a running board that has all of this release but its end, its page, and the release."""
    board = virtual_board("pico-w", heat_meters(2), None)
    page = Page(board)
    release = signed(bundle.board_files("pico-w")[bundle.PACK], "pico-w")
    meters = [{"address": 1, "name": "flat-1"}, 2]
    config = page.config | online(broker) | {"name": "old", "meters": meters, "interval_s": 60}
    board.install(config, PREVIOUS | arriving(release, 8000))
    board.run_for(20_000)
    return board, page, release


def assert_whole(board, before, pack):
    """The files that only USB changes, the settings and every reading are still there."""
    files = read_files(board.image)
    assert (PREVIOUS | {bundle.PACK: pack}).items() <= files.items()
    assert bundle.SECOND_PACK not in files and files["config.json"] == before["config.json"]
    readings = logged_readings(board.image)
    assert [each.seq for each in readings] == [*range(1, len(readings) + 1)]
    logged = [each.frames()[0] for each in readings if each.address() == "1"]
    assert len(logged) > 1 and logged == board.bus.meters[0].sent[: len(logged)]
    assert not re.search("damage|unexpected|dropped|Traceback", board.console.read_text())


@pytest.mark.parametrize("way", ["page", "broker"])
def test_it_takes_this_release_and_confirms_it(old_logger, broker, tmp_path, monkeypatch, way):
    board, page, release = old_logger
    before = read_files(board.image)
    monkeypatch.setattr(by_page, "_PAUSE_S", 0.05)
    monkeypatch.setenv("UMBUS_PAGE_PASSWORD", PASSWORD)
    target = {
        "page": [f"127.0.0.1:{page.port}"],
        "broker": ["--broker", f"127.0.0.1:{broker.port}", "old"],
    }
    assert update([board], "--key", save_key(tmp_path), "--drop-oldest", *target[way]) == 0
    board.run(board.state.now_ms + 2000)
    status = page.ask("GET", "status")["update"]
    assert (status["state"], status["build"]) == ("confirmed", release.build)
    assert_whole(board, before, release.pack)


def test_it_rolls_back_from_this_release_with_its_readings_and_settings(old_logger):
    board, page, release = old_logger
    before = read_files(board.image)
    assert page.send(release.content()) == {"ok": True}
    # Nobody comes to the new release's page, so it logs for ten minutes and then gives up.
    run_until(board, lambda: "going back" in board.console.read_text(), 10_000, 12 * MINUTE_MS)
    end_seq = logged_readings(board.image)[-1].seq
    board.run_for(MINUTE_MS + 20_000)
    status = page.ask("GET", "status")
    assert status["update"]["build"] == PREVIOUS[bundle.PACK][4:8].hex()
    assert status["update"]["error"].startswith("nobody reached its page")
    assert end_seq > 20 and status["next_seq"] > end_seq + 1 and status["alarms"] == []
    assert "flat-1" in str(page.ask("GET", "meters"))
    assert_whole(board, before, PREVIOUS[bundle.PACK])
