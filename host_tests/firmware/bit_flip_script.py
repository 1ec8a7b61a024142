"""Runs under MicroPython. Flips a bit in each commit of littlefs's metadata, and logs on."""

import json
import sys

import ram_flash
from frames import FRAMES

from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.reader import follow

LOG = "/flash/log"
program_bytes, cycles, is_running = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "True"
frames = list(FRAMES)
flash = ram_flash.formatted(24, program_bytes)
counts = {"flips": 0, "losses": 0, "new_ids": 0}


def cycle(log, frame):
    log.append("1", [frame] * 4, log.end_seq, False)
    log.commit()
    log.cursor = log.end_seq  # they are published
    log.save_cursor()


def seqs():
    return [reading.seq for reading in until_none(follow(LOG, published_seq - 1, id))]


def until_none(readings):
    for reading in readings:
        if not reading:
            return
        yield reading


def check(blocks, block, at):
    device = ram_flash.RamFlash(list(blocks), program_bytes)
    if is_running:
        device.mount()
        log = FlashLog(LOG, id)
    device.blocks[block] = bytearray(blocks[block])
    device.blocks[block][at] ^= 0x10
    if not is_running:
        try:
            device.mount()
        except OSError:
            return  # a board formats it, or stops
        log = FlashLog(LOG, id)
    is_whole = seqs()[-1:] == [published_seq - 1]
    log.check_end()
    first_seq = log.append("9", [frames[0]], 0, False).seq
    log.commit()
    counts["flips"] += 1
    if log.id != original.id:
        counts["new_ids"] += 1
        return
    assert first_seq >= published_seq, (block, at)
    assert len(log.losses) == (not is_whole) == len(log.health()["gaps"]), (block, at, log.losses)
    assert not is_whole or first_seq == published_seq
    counts["losses"] += not is_whole
    for frame in frames[:2]:
        cycle(log, frame)
    again = FlashLog(LOG, id)
    assert again.end_seq == log.end_seq == seqs()[-1] + 1 and not again.losses


original = FlashLog(LOG, id)
for number in range(cycles):
    cycle(original, frames[number])
published_seq, image = original.end_seq, list(map(bytes, flash.blocks))
for block, content in enumerate(image):
    if b"state.json" in content or b"log.json" in content:
        used_bytes = len(content.rstrip(b"\xff"))
        for at in [0] + list(range(40, used_bytes, 256)):
            check(image, block, at)
print(json.dumps(counts))
