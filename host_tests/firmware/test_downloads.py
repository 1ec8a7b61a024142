"""The CSV and the plot: which readings they hold, their marks, and a download that is given up."""

import asyncio
import csv
import gzip
import http.client
import io
import json
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest

from support.boards import Visitor, run_until, unplanned_halts, with_page
from support.site import logged_readings, long_frame
from umbus_logger.formats import csv_rows
from umbus_logger.formats.messages import reading_json
from umbus_logger.network.packets import fill
from umbus_logger.places.register import Place
from umbus_logger.store.encoder import pack_readout
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.readout import CUT_SHORT, NOT_CUT_SHORT, Reading
from umbus_logger.web.http import HttpError, Request
from umbus_logger.web.readings import ReadingCalls
from umbus_logger.web.streams import guarded
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator.generic import ElectricityMeter
from umbus_tools.virtual_board import WIFI

HEADER = bytes.fromhex("08 05 72 78563412 2D4D 01 04 00 00 0000")


def visited(virtual_board, meters, config, files=None):
    config = {"wifi": WIFI} | with_page() | config
    board = virtual_board("pico-w", meters, None)
    board.install(config, files)
    run_until(board, lambda: board.console.exists() and "read " in board.console.read_text(), 2000)
    board.run_for(5000)
    return Visitor(board, config)


def rows(visitor, query=""):
    body = visitor.http("GET", "/api/readings.csv" + query).body
    return list(csv.DictReader(io.StringIO(body.decode("utf-8-sig"))))


@pytest.mark.parametrize(
    "count, last, ending, is_marked",
    [(16, b"\x1f", b"", True), (16, b"\x0f", b"", False), (15, b"\x1f", b"", False)]
    + [(16, b"\x1f", NOT_CUT_SHORT, False), (1, b"\x1f", CUT_SHORT, True)],
)
def test_the_mark_of_the_cap_follows_from_the_bytes(count, last, ending, is_marked):
    frames = [
        long_frame(HEADER + b"\x01\x03\x07" + end) for end in [b"\x1f"] * (count - 1) + [last]
    ]
    reading = Reading("log", 1, None, pack_readout("5", frames, ending))
    message = json.loads(b"".join(reading_json(reading, "site", None)[1]))
    assert message["flags"] == ["readout_incomplete"] * is_marked and not message["faults"]
    assert message["raw"] == [frame.hex().upper() for frame in frames]


def test_the_sample_with_marks_opens_whole(tmp_path):
    """Never regenerate the sample: it stands for what loggers in the field have stored."""
    image, sample = tmp_path / "flash.img", Path(__file__).with_name("format-1-marks.img.gz")
    image.write_bytes(gzip.decompress(sample.read_bytes()))
    shift = struct.pack("<IIqB", 2, 4, -3600, 0)
    assert read_files(image)["log/times"][:42] == 2 * (shift + struct.pack("<I", zlib.crc32(shift)))
    cells = [
        list(csv_rows.rows(reading, "site", None, None, False))[-1].split(",")
        for reading in logged_readings(image)
    ]
    assert [(row[0], row[11]) for row in cells] == [
        ("2027-01-15 08:00:00", ""),
        ("2027-01-15 07:00:00", "readout_incomplete time_corrected"),
        ("2027-01-15 07:00:00", "time_corrected time_uncertain"),
        ("2027-01-15 08:00:00", "readout_incomplete time_uncertain"),
    ]


def test_a_download_whose_segment_is_dropped_says_so(tmp_path):
    log = FlashLog(str(tmp_path / "log"), id)
    while len(log.segments()) < 2:
        log.append("1", [long_frame(HEADER + b"\x0f" + bytes(99 + log.end_seq % 2))], 0, False)
        log.commit()
    places = SimpleNamespace(place_of=lambda _: Place(None, None, False))
    settings = SimpleNamespace(current={"name": "site"})
    jobs = SimpleNamespace(borrow=lambda row, wanted_bytes: wanted_bytes)
    calls = ReadingCalls(settings, None, log, places, asyncio.Lock(), jobs)
    pieces = asyncio.run(calls.get_csv(Request(b"GET /api/readings.csv HTTP/1.1"))).pieces
    assert json.loads((tmp_path / "log.json").read_text())["seqs"][1] == log.end_seq
    sent = [next(pieces), next(pieces)]
    log.drop_oldest()
    with pytest.raises(OSError):
        sent.extend(pieces)
    assert b"\r\nINCOMPLETE: the oldest readings had to make room" in b"".join(sent)


def test_only_a_read_out_that_the_cap_has_cut_is_marked(virtual_board):
    """Each of these meters has three telegrams."""
    meters = [ElectricityMeter(cap, 71_000_000 + cap) for cap in (1, 2, 3, 4)]
    entries = [{"address": cap, "max_telegrams": cap} for cap in (1, 2, 3, 4)]
    visitor = visited(virtual_board, meters, {"meters": entries})
    expected = [["readout_incomplete"]] * 2 + [[]] * 2
    assert [each["flags"] for each in visitor.http("GET", "/api/meters").json] == expected
    found = sorted({(row["meter"], row["flags"]) for row in rows(visitor)})
    assert [flags.split() for _, flags in found] == expected


def test_a_place_keeps_its_readings_when_meters_swap_addresses(virtual_board):
    meters = heat_meters(2)
    entries = [{"address": 1, "name": "a"}, {"address": 2, "name": "b"}]
    board = visited(virtual_board, meters, {"meters": entries}).board
    board.power_off()
    stored = read_files(board.image)
    meters[0].primary, meters[1].primary = 2, 1
    entries = [{"address": 1, "name": "b"}, {"address": 2, "name": "a"}]
    config = {"wifi": WIFI, "meters": entries} | with_page()
    board.flash(stored | {"config.json": json.dumps(config).encode()})
    board.run_for(15_000)
    visitor = Visitor(board, config)
    assert visitor.http("POST", "/api/read", {}).json["ok"]
    for name, seqs in (("a", [1, 4]), ("b", [2, 3])):
        points = visitor.http("GET", f"/api/history?name={name}&key=energy").json["points"]
        assert [point[0] for point in points] == seqs
    for query, seqs in {
        "name=a": "14",
        "meter=61000074": "23",
        "address=1": "13",
        "meter=b&from=2027-01-15&to=2027-01": "23",
        "to=2027-01-14": "",
    }.items():
        assert sorted({row["seq"] for row in rows(visitor, "?" + query)}) == list(seqs)
    for query in ("name=c", "from=soon"):
        assert visitor.http("GET", "/api/readings.csv?" + query).status == 400
    assert visitor.raw("GET", "/api/readings.csv?end=1", version="1.0")[1].endswith(b"\r\nEND\r\n")


def test_a_download_over_a_damaged_segment_says_so(virtual_board, tmp_path):
    log = FlashLog(str(tmp_path / "log"), id)
    for _ in range(2):
        log.append("1", [long_frame(HEADER + b"\x01\x03\x07")], 1_800_000_000, False)
        log.commit()
    damaged = {"log/00000001.seg": (tmp_path / "log/00000001.seg").read_bytes()[:-1]}
    visitor = visited(virtual_board, heat_meters(1), {"meters": [1]}, damaged)
    visitor.http("POST", "/api/read", {})
    with pytest.raises(http.client.IncompleteRead):
        rows(visitor)
    *lines, last = visitor.raw("GET", "/api/readings.csv?end=1", version="1.0")[1].split(b"\r\n")
    assert last.rstrip() == b"INCOMPLETE: a part of the log is damaged; all other rows are here"
    assert b",12345678," in lines[1] and b",61000037," in lines[-1]
    assert visitor.status()["damaged_segments"] == [1] and not unplanned_halts(visitor.board)


@pytest.mark.parametrize("error", [MemoryError(), HttpError(503, "dropped"), KeyError("secret")])
@pytest.mark.parametrize("size", [1, 1195, 1200])
def test_the_reason_gets_out_whatever_is_left_in_the_packet(error, size):
    def failing():
        yield bytes(size)
        raise error

    sent, packet = b"", memoryview(bytearray(1200))
    with pytest.raises(MemoryError if isinstance(error, MemoryError) else OSError):
        for count in fill(packet, guarded(failing(), {"end": "1"})):
            sent += packet[:count]
    assert sent[size:].startswith(b"INCOMPLETE: ") and sent.endswith(b" ")
    assert b"secret" not in sent
