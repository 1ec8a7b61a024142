"""Runs under MicroPython. Cuts the power at each program and erase, and starts the log again."""

import json
import sys

import ram_flash
from frames import FRAMES

from umbus_logger.clock.corrections import add_corrections
from umbus_logger.store.corrections import read_corrections
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.log import list_segments
from umbus_logger.store.reader import follow
from umbus_logger.system import files

LOG, CONFIG = "/flash/log", "/flash/config.json"
CLOCK_OFFSET_S = 1_800_000_000
UNTIMED_UNTIL_SEQ = 9
DOUBTS = [(1, 3, 0, 1), (5, 7, 0, 1)]
frames = list(FRAMES)
flash = ram_flash.formatted(19, int(sys.argv[1]))
counts = {"cuts": 0, "torn": 0, "rotations": 0, "drops": 0}


def settings(number):
    return {"name": str(number), "padding": "x" * 700}


def promises(log):
    """What must be there from now on."""
    firsts = list_segments(LOG) or [1]
    config = files.load_or_empty(CONFIG)
    return {"end": log.end_seq, "oldest": firsts[0], "cursor": log.cursor, "config": config}


def fail(segment):
    raise AssertionError(segment.damage)


def everything():
    for reading in follow(LOG, 0, fail):
        if not reading:
            return
        yield reading


def check_recovery(blocks, before, after, dated):
    ram_flash.RamFlash(blocks, flash.program_bytes).mount()
    log = FlashLog(LOG, id)
    assert log.end_seq in (before["end"], after["end"])
    assert before["cursor"] <= log.cursor <= after["cursor"]
    assert log.dropped <= max(0, after["oldest"] - 1)
    assert files.load_or_empty(CONFIG) in (before["config"], after["config"])
    assert read_corrections(LOG) in ([], DOUBTS) and not log.losses
    survivors = [reading.seq for reading in everything()]
    assert survivors[len(survivors) - log.end_seq + after["oldest"] :] == list(
        range(after["oldest"], log.end_seq)
    )
    fresh = log.append("other", [frames[0]], 0, True)
    log.commit()
    log.save_cursor()
    seqs = []
    for reading in everything():
        seqs.append(reading.seq)
        assert reading.log == log.id and (log.id == original.id or before["end"] == 1)
        if reading.seq == fresh.seq:
            assert reading.address() == "other" and reading.time_s is None
            continue
        assert reading.frames() == [frames[reading.seq - 1]]
        may_lack_time = reading.seq < UNTIMED_UNTIL_SEQ and not dated
        assert (
            reading.time_s == CLOCK_OFFSET_S + reading.seq or may_lack_time and not reading.time_s
        )
    assert seqs == list(range(seqs[0], fresh.seq + 1))


def step(work, dated, is_like_others=False):
    before, blocks = promises(original), list(map(bytes, flash.blocks))
    segments_before = list_segments(LOG)
    journal = flash.journal = []
    work()
    flash.journal = None
    after, segments_after = promises(original), list_segments(LOG)
    counts["rotations"] += segments_after[-1:] != segments_before[-1:]
    counts["drops"] += after["oldest"] != before["oldest"]
    if is_like_others and segments_after == segments_before:
        journal = []
    for block, content, start, end in journal:
        middle = (start + end) // 2
        torn = content[:middle] + bytes([content[middle] | 0x55]) + blocks[block][middle + 1 :]
        for kind, state in (("torn", torn), ("cuts", content)):
            blocks[block] = state
            check_recovery(list(blocks), before, after, dated)
            counts[kind] += 1
    flash.mount()


def cycle():
    for seq in range(original.end_seq, original.end_seq + 4):
        untimed = seq < UNTIMED_UNTIL_SEQ
        time_s = seq if untimed else CLOCK_OFFSET_S + seq
        original.append(str(seq % 4), [frames[seq - 1]], time_s, untimed)
    original.commit()


def move_cursor():
    original.cursor += 9
    original.save_cursor()


def open_original():
    global original
    original = FlashLog(LOG, id)


# The very first start, when there is nothing yet to compare with.
blank, first_journal = list(map(bytes, flash.blocks)), []
flash.journal = first_journal
open_original()
flash.journal = None
fresh_promises = promises(original)
for block, content, _, _ in first_journal:
    blank[block] = content
    check_recovery(list(blank), fresh_promises, fresh_promises, False)
flash.mount()

for number in range(len(frames) // 4):
    # With an ESP32's small programs, cutting every plain append would take a minute.
    step(cycle, number > 1, flash.program_bytes < 256 and number > 3 and number % 4 != 0)
    if number == 1:
        step(lambda: original.date_untimed(CLOCK_OFFSET_S), False)
    if number == 2:
        step(lambda: add_corrections(original, DOUBTS), True)
    if number % 4 == 3:
        step(move_cursor, True)
    if number % 16 == 5:
        step(lambda number=number: files.save(CONFIG, settings(number)), True)
print(json.dumps(counts))
