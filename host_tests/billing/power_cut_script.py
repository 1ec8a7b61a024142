"""Runs under MicroPython. Cuts the power at each program and erase of the archives' work."""

import json
import sys

import ram_flash
from frames import FRAMES

from umbus_logger.archive.selection import Archiver
from umbus_logger.archive.writer import ArchiveWriter
from umbus_logger.billing.consumption import Consumption, Query
from umbus_logger.billing.periods import Periods
from umbus_logger.clock.zone import Zone
from umbus_logger.places.register import Place
from umbus_logger.store import archive
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.system import files

ROWS, CHECKED = "/flash/rows", "/flash/meters.json"
START_S, STEP_S, METERS = 1_798_761_600, 20 * 86400, 3
ZONE = Zone("UTC0")
flash = ram_flash.formatted(40, int(sys.argv[1]))
counts = {"cuts": 0, "archiving": 0}


def bring_up_to_date(log):
    archiver = Archiver(log, ArchiveWriter(log, METERS), ZONE, lambda _: None, bool)
    list(archiver.steps(log.end_seq, None, 2))


def state():
    source = Consumption("/flash/", lambda reading: Place(None, None, False), 1 << 33)
    bills = []
    for is_monthly in (True, False):
        query = Query(Periods(ZONE, is_monthly), None, None, lambda *_: True)
        rows = [row for row in source.rows(query) if row and row.cut.consumption]
        bills.append(sorted((row.id, row.cut.period, row.cut.consumption) for row in rows))
    assert not source.damaged
    return bills


def small_files():
    return list(files.rows(ROWS)), files.load_or_empty(CHECKED).get("meters")


def cut_everywhere(work, check):
    blocks = list(map(bytes, flash.blocks))
    journal = flash.journal = []
    work()
    flash.journal = None
    outcome = check(None)
    for block, content, start, end in journal:
        middle = (start + end) // 2
        torn = content[:middle] + bytes([content[middle] | 0x55]) + blocks[block][middle + 1 :]
        for blocks[block] in (torn, content):
            ram_flash.RamFlash(list(blocks), flash.program_bytes).mount()
            check(outcome)
            assert not files.damaged
            counts["cuts"] += 1
    flash.mount()


def archives_recover(outcome):
    if not outcome:
        return state()
    bring_up_to_date(FlashLog("/flash/log", id))
    assert state() == outcome
    counts["archiving"] += 1


def old_or_new(work):
    def check(after):
        assert not after or small_files() in (before, after)
        return small_files()

    before = small_files()
    cut_everywhere(work, check)
    assert small_files() != before


log = FlashLog("/flash/log", id)
for index, frame in enumerate(FRAMES):
    cycle, meter = divmod(index, METERS)
    log.append(str(meter), [frame], START_S + cycle * STEP_S, False)
    if meter == METERS - 1:
        log.commit()
        cut_everywhere(lambda: bring_up_to_date(log), archives_recover)
for number in range(6):
    row = [number, "x" * 150]
    old_or_new(lambda row=row: files.append_row(ROWS, row))
    old_or_new(lambda row=row: files.overwrite(CHECKED, {"meters": row * row[0]}))
old_or_new(lambda: files.replace_rows(ROWS, (row for row in files.rows(ROWS) if row[0] % 2)))
counts["segments"] = len(archive.segments_in("/flash/months"))
counts["rows"] = len(state()[0])
print(json.dumps(counts))
