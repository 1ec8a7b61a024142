"""The ways into the flash log that spare a reader most of its work."""

import os
import random

import pytest

from support.site import long_frame
from umbus_logger.store.codec import frames_of
from umbus_logger.store.decoder import Decoder
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.reader import Segment

START_S = 1_800_000_000


def noise(seed, telegrams):
    chance = random.Random(seed)
    return [long_frame(chance.randbytes(250)) for _ in range(telegrams)]


def test_a_read_out_that_is_stored_whole_is_found_until_its_segment_goes(tmp_path, monkeypatch):
    log, frames = FlashLog(str(tmp_path), print), noise(0, 6)
    log.append("1", noise(1, 1), START_S, False)  # so that it is not the first of its batch
    reading = log.append("2", frames, START_S, False)
    assert isinstance(reading.bookmark, int)

    def found():
        readout = log.look_up(reading.seq, reading.bookmark)
        return frames_of(readout) if readout else None

    assert found() == frames  # not yet on flash
    log.commit()
    assert found() == frames
    recalled = []
    FlashLog(str(tmp_path), recalled.append)
    assert recalled[-1].bookmark == reading.bookmark

    def fill(is_enough):
        while not is_enough():
            later = log.append("3", noise(log.end_seq, 6), START_S, False)
            log.commit()
            assert log.look_up(later.seq, later.bookmark) == later.readout

    fill(lambda: len(log.segments()) == 3)
    assert found() == frames
    monkeypatch.setattr(os, "statvfs", lambda _: (4096, 4096, 200, 0))
    fill(lambda: log.segments()[0] > reading.seq)
    assert found() is None


ADDRESSES = ("1", "2", "12", "21", "12345678")


def write_unruly_log(folder, seed):
    chance, log = random.Random(seed), FlashLog(str(folder), print)
    bodies = {address: bytearray(40) for address in ADDRESSES}
    written, time_s = [], START_S
    for _ in range(80):
        for address, body in bodies.items():
            if chance.random() < 0.05:
                continue
            if chance.random() < 0.03:
                body[:] = chance.randbytes(chance.choice([40, 60, 250]))
            body[chance.choice([20, 21, 22, chance.randrange(40)])] = chance.randrange(256)
            frames = [long_frame(bytes(body))] * (5 if chance.random() < 0.02 else 1)
            time_s += chance.choice([0, 1, 1, 1, 2, 14, 15, 900, -70])
            untimed = chance.random() < 0.1
            seq = log.append(address, frames, time_s, untimed).seq
            written.append((address, seq, None if untimed else time_s, frames))
        log.commit()
    return log, written


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kept_bytes", [1, 120, 65536])
def test_a_reader_with_little_heap_misses_no_reading(tmp_path, seed, kept_bytes):
    log, written = write_unruly_log(tmp_path, seed)
    from_seq = written[seed * 40][1]
    read, reader = [], log.follow(from_seq, kept_bytes)
    while each := next(reader):
        if each.seq > (read[-1][1] if read else from_seq - 1):
            read.append((each.address(), each.seq, each.time_s, each.frames()))
    assert read == written[seed * 40 :]


@pytest.mark.parametrize("seed", range(8))
def test_passing_over_other_meters_changes_nothing_for_one(tmp_path, monkeypatch, seed):
    log, written = write_unruly_log(tmp_path, seed)
    passed, pass_over = [], Decoder.pass_over
    monkeypatch.setattr(Decoder, "pass_over", lambda *a: passed.append(pass_over(*a)) or passed[-1])
    for address in ("", *ADDRESSES):
        read = [
            (each.address(), each.seq, each.time_s, each.frames())
            for first_seq in log.segments()
            for each in Segment(log.folder, first_seq, address).readings()
        ]
        assert read == [each for each in written if address in ("", each[0])]
    assert sum(count for count, _ in passed) > 50
