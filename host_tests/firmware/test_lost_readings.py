"""Whatever is damaged, no `log` and `seq` ever name two readings, and the logger starts."""

import json
import random
import shutil
from pathlib import Path

import pytest

from support.site import long_frame
from umbus_logger.store.flash_log import FlashLog
from umbus_tools.host.sites import run_on_ram_flash

FRAMES = [long_frame(random.Random(seed).randbytes(120)) for seed in range(200)]


def filled(folder, count):
    folder.mkdir(parents=True)
    log = FlashLog(str(folder), id)
    for frame in FRAMES[:count]:
        log.append("5", [frame], 0, False)
        log.commit()
    return log


@pytest.mark.parametrize(
    "program_bytes, cycles, is_running", [(256, 40, False), (32, 150, False), (256, 145, True)]
)
def test_a_wrong_bit_in_each_commit_of_littlefs(program_bytes, cycles, is_running):
    script = Path(__file__).with_name("bit_flip_script.py").read_text()
    counts = run_on_ram_flash(script, FRAMES, program_bytes, cycles, is_running)
    assert counts["flips"] > 30 and counts["losses"] > 2 and not counts["new_ids"]


def test_a_log_that_is_lost_whole_keeps_its_id(tmp_path):
    before = filled(tmp_path / "log", 200)  # and never uploaded
    shutil.rmtree(tmp_path / "log")
    after = FlashLog(str(tmp_path / "log"), id)
    assert after.id == before.id and after.end_seq > 200 and len(after.losses) == 1
    health = after.health()
    assert (health["gaps"], health["backlog"], health["dropped"]) == ([(1, after.end_seq)], 0, 0)
    again = FlashLog(str(tmp_path / "log"), id)
    assert (again.id, again.end_seq, again.losses) == (before.id, after.end_seq, [])


def test_a_damaged_segment_is_reported_once(tmp_path):
    filled(tmp_path / "log", 200)
    segment = tmp_path / "log/00000001.seg"
    segment.write_bytes(segment.read_bytes()[:-1])
    for expected in (1, 0):
        log = FlashLog(str(tmp_path / "log"), id)
        for _ in range(2):
            list(iter(log.follow(0).__next__, None))
        assert len(log.losses) == expected and log.health()["damaged_segments"] == [1]
        log.save()


@pytest.mark.parametrize("is_released", [True, False])
def test_no_wrong_bit_in_the_state_stops_the_log(tmp_path, is_released):
    filled(tmp_path / "sound/log", 3).save()
    state = (tmp_path / "sound/log/state.json").read_bytes()
    if is_released:
        state = json.dumps({"cursor": 4, "dropped": 10, "damaged": [1], "ends": [1, 1]}).encode()
        (tmp_path / "sound/log.json").unlink()
    for bit in range(0, 8 * len(state), 1 if is_released else 3):
        folder = shutil.copytree(tmp_path / "sound", tmp_path / str(bit)) / "log"
        flipped = int.from_bytes(state, "little") ^ 1 << bit
        (folder / "state.json").write_bytes(flipped.to_bytes(len(state), "little"))
        log = FlashLog(str(folder), id)
        seq = log.append("5", FRAMES[:1], 0, False).seq
        log.save()
        assert seq == 4 or is_released and seq > 4 and log.losses
        assert 0 < log.health()["backlog"] <= 4


def test_the_cursor_goes_on_from_an_earlier_releases_state(tmp_path):
    filled(tmp_path / "log", 9)
    (tmp_path / "log/state.json").write_text('{"cursor": 3, "dropped": 7, "ends": [1, 1]}')
    for cursor in (3, 4, 5):
        log = FlashLog(str(tmp_path / "log"), id)
        assert (log.cursor, log.end_seq, log.dropped) == (cursor, 10, 7)
        log.cursor += 1
        log.save_cursor()
