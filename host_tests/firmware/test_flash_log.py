import contextlib
import gzip
import random
import struct
import zlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.site import logged_readings, long_frame
from umbus_logger.store import log_writer
from umbus_logger.store.codec import Codec
from umbus_logger.store.encoder import pack_readout
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.log import list_segments
from umbus_logger.store.reader import follow
from umbus_logger.store.slots import Slots
from umbus_tools.bench.flash import log_figures, telegrams
from umbus_tools.host.sites import run_on_ram_flash

START_S = 1_800_000_000


def open_log(folder):
    return FlashLog(str(folder), lambda reading: None)


def read_all(folder):
    damaged = []
    readings = list(iter(follow(str(folder), 0, damaged.append).__next__, None))
    return readings, damaged


def noise_frame(seed):
    return long_frame(random.Random(seed).randbytes(200))


def fill(log, count):
    for _ in range(count):
        log.append("5", [noise_frame(log.end_seq)], START_S + log.end_seq, False)
        log.commit()


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["1", "2", "12", "12345678"]),
            st.lists(st.sampled_from([3, 40, 255]), min_size=1, max_size=3),
            st.dictionaries(st.integers(0, 254), st.integers(0, 255), max_size=30),
            st.integers(0, 20) | st.integers(0, 1 << 32),
            st.booleans(),
        ),
        max_size=40,
    ),
    st.sampled_from([0, 300, 8192]),
)
def test_the_codec_loses_nothing(readings, keep_limit_bytes):
    writer, reader = Codec(), Codec()
    for address, lengths, changes, time_s, untimed in readings:
        frames = [long_frame(bytes(changes.get(at, 7) for at in range(n))) for n in lengths]
        readout = pack_readout(address, frames)
        record = writer.encode(readout, time_s, untimed, keep_limit_bytes)
        assert reader.decode(record + b"next", 0) == (readout, time_s, untimed, len(record))


def test_a_frame_that_would_not_come_back_as_it_was_is_refused():
    with pytest.raises(ValueError, match="valid long frames"):
        pack_readout("5", [long_frame(b"\x08\x05\x72")[:-2] + b"\x00\x16"])


def test_the_bytes_are_as_documented(tmp_path):
    first, second = bytearray(20), bytearray(20)
    second[11], second[18] = 1, 9  # the access number rises, which costs nothing
    log = open_log(tmp_path)
    log.append("5", [long_frame(first)], 100, False)
    log.append("5", [long_frame(second)], 103, False)
    log.commit()
    header = b"\x01" + bytes.fromhex(log.id)
    whole = bytes([0x8F, 0xC8, 0x01, 23, 1, ord("5"), 20]) + first
    changes = bytes([0x43, 1, 21, 9])
    batch = struct.pack("<H", len(whole + changes)) + whole + changes
    expected = header + struct.pack("<I", zlib.crc32(header, 1))
    expected += batch + struct.pack("<I", zlib.crc32(batch, 1 + 9))
    assert (tmp_path / "00000001.seg").read_bytes() == expected


def test_a_version_1_image_opens_whole(tmp_path):
    """Never regenerate the sample: it stands for what loggers in the field have stored."""
    image = tmp_path / "flash.img"
    image.write_bytes(gzip.decompress(Path(__file__).with_name("format-1.img.gz").read_bytes()))
    readings = logged_readings(image)
    assert [reading.seq for reading in readings] == list(range(1, 1201))
    assert {reading.log for reading in readings} == {"5a3c0ffe"}
    for index, reading in enumerate(readings):
        address, frames, time_s = sample_reading(index)
        assert (reading.address(), reading.frames()) == (address, frames)
        assert reading.time_s == (None if index < 4 else time_s)


def sample_reading(index):
    """The sample's content. Its first four readings were never dated, the next four later."""
    cycle, meter = divmod(index, 4)
    header = bytes([8, meter, 0x72, meter, 0, 0, 0x61, 0x2D, 0x4D, 1, 4, cycle % 256, 0, 0, 0])
    records = b"\x04\x03" + struct.pack("<I", 1009 * index) + b"\x2f" * 20
    frames = [long_frame(header + records)] * (2 if meter == 1 else 1)
    if meter == 3:
        frames = [long_frame(header + b"\x0f" + bytes(index * n * n % 251 for n in range(120)))]
    return ("0", "1", "61000002", "3")[meter], frames, START_S + 900 * cycle + meter


def test_log_and_seq_go_on_after_a_restart(tmp_path):
    first = open_log(tmp_path)
    fill(first, 200)
    second = open_log(tmp_path)
    fill(second, 1)
    readings, damaged = read_all(tmp_path)
    assert len(list_segments(str(tmp_path))) == 3
    assert [(each.log, each.seq) for each in readings] == [(first.id, n) for n in range(1, 202)]
    assert [each.frames() for each in readings] == [[noise_frame(n)] for n in range(1, 202)]
    assert not damaged


@pytest.mark.parametrize("segment, offset", [(0, 0), (1, 3), (1, 10), (1, 5000), (2, 2), (2, 900)])
def test_damage_costs_one_segment_at_most_and_frees_no_seq(tmp_path, segment, offset):
    fill(open_log(tmp_path), 200)
    firsts = list_segments(str(tmp_path)) + [201]
    path = tmp_path / f"{firsts[segment]:08x}.seg"
    content = bytearray(path.read_bytes())
    content[offset] ^= 0x40
    path.write_bytes(content)
    log = open_log(tmp_path)
    fill(log, 1)
    readings, damaged = read_all(tmp_path)
    lost = set(range(1, 201)) - {reading.seq for reading in readings}
    assert lost and lost <= set(range(firsts[segment], firsts[segment + 1]))
    assert all(reading.frames() == [noise_frame(reading.seq)] for reading in readings)
    assert readings[-1].seq > 200
    assert [each.first_seq for each in damaged] == [firsts[segment]]
    assert log.damaged == ([firsts[2]] if segment == 2 else [])


def test_a_newer_format_is_named_and_left_alone(tmp_path):
    header = b"\x02abcd"
    content = header + struct.pack("<I", zlib.crc32(header, 1)) + b"from the future"
    (tmp_path / "00000001.seg").write_bytes(content)
    fill(open_log(tmp_path), 1)
    assert read_all(tmp_path)[1][0].damage == "format 2 needs a newer umbus"
    assert (tmp_path / "00000001.seg").read_bytes() == content


def test_only_this_power_ups_readings_are_dated(tmp_path):
    for power_up in range(2):
        log = open_log(tmp_path)
        for uptime_s in range(100):
            log.append("5", [noise_frame(power_up)], uptime_s, True)
            log.append("6", [noise_frame(uptime_s)], uptime_s, True)
        log.commit()
    log.append("5", [noise_frame(0)], 100, True)
    log.date_untimed(START_S)
    times = [reading.time_s for reading in read_all(tmp_path)[0]]
    assert times == [None] * 200 + [START_S + n // 2 for n in range(201)]


def test_size_and_wear_on_littlefs():
    figures = log_figures(telegrams(10, 400), 10, 212, 256)
    assert figures["held"] == 4000
    assert figures["used_bytes"] / 4000 < 23
    assert figures["erases"] / 400 < 1.3


def test_start_up_reads_only_the_newest_segment(tmp_path, monkeypatch):
    fill(open_log(tmp_path), 1000)
    seen = []
    with monkeypatch.context() as patch:
        patch.delattr("os.listdir")
        assert FlashLog(str(tmp_path), seen.append).end_seq == 1001
    assert [reading.seq for reading in seen] == list(range(list_segments(str(tmp_path))[-1], 1001))
    assert len(seen) < 80


def test_a_failure_halfway_spoils_no_other_reading(tmp_path, monkeypatch):
    def run_out(*_):
        raise MemoryError

    frames, log = telegrams(1, 5), open_log(tmp_path)
    for index, frame in enumerate(frames):
        with monkeypatch.context() as patch, contextlib.suppress(MemoryError):
            if index == 1:
                patch.setattr(Slots, "remember", run_out)
            if index == 3:
                patch.setattr(log_writer, "append_to", run_out)
            log.append("5", [frame], index, False)
            log.commit()
    readings, damaged = read_all(tmp_path)
    assert [each.frames()[0] for each in readings] == frames[:1] + frames[2:]
    assert [each.seq for each in readings] == [1, 2, 3, 4] and not damaged


def test_changes_at_random_places_stay_within_40_bytes():
    generator, bodies, frames = random.Random(1), [bytearray(94) for _ in range(10)], []
    for body in bodies * 200:
        for at in generator.sample(range(15, 94), 17):
            body[at] ^= generator.randrange(1, 256)
        frames.append(long_frame(body))
    assert log_figures(frames, 10, 212, 256)["used_bytes"] / 2000 <= 40


@pytest.mark.parametrize("sent, squeezed", [(0, False), (100, False), (900, False), (0, True)])
def test_a_full_log_drops_the_oldest_and_counts_the_unsent(sent, squeezed):
    script = """
import json, sys
import ram_flash
from frames import FRAMES
from umbus_logger.store import log_writer
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.slots import Slots
from umbus_logger.store.reader import follow
ram_flash.formatted(40, 256)
log = FlashLog("/flash/log", print)
for index, frame in enumerate(FRAMES):
    if index == 700 and sys.argv[2] == "True":  # another file takes the reserve
        try:
            for number in range(99):
                with open("/flash/other%d" % number, "wb") as file:
                    file.write(bytes(4096))
        except OSError:
            pass
    log.append("5", [frame], index, False)
    log.commit()
    log.cursor = max(log.cursor, min(log.end_seq, int(sys.argv[1]) + 1))
    log.save_cursor()
seqs = []
for reading in follow("/flash/log", 0, sys.exit):
    if not reading:
        break
    seqs.append(reading.seq)
print(json.dumps({"seqs": seqs, "dropped": FlashLog("/flash/log", id).dropped}))
"""
    result = run_on_ram_flash(script, map(noise_frame, range(900)), sent, squeezed)
    oldest = result["seqs"][0]
    assert result["seqs"] == list(range(oldest, 901))
    assert 300 < oldest < (800 if squeezed else 560)
    assert result["dropped"] == max(0, oldest - 1 - sent)


def test_a_flash_smaller_than_a_segment_still_takes_readings():
    figures = log_figures(telegrams(100, 40), 100, 16, 256)
    assert 100 < figures["held"] < 4000
