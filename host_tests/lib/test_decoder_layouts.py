"""Layouts are shared and bounded, and a decoder that knows some gives what a cold one gives."""

import random
import sys

import pytest

import umbus
from support.replies import KEEPING_TABLES, reply
from umbus import cache
from umbus.decoding import record
from umbus.records import more_records_follow
from umbus_tools.bench import decoder as bench

# 12.345 m³, a date in storage 1, an invalid marker, and a text with a quote in it
RECORDS = "02 13 39 30  42 6C 61 19  01 2B 80  0D FD 0C 02 22 41"


@pytest.fixture
def layouts(monkeypatch):
    """An empty cache as small as a board's."""
    monkeypatch.setattr(cache.LAYOUTS, "most_fields", 300)
    return cache.LAYOUTS


@pytest.fixture
def built(monkeypatch, layouts):
    """The bodies whose layout had to be worked out."""
    bodies, source = [], layouts.source
    monkeypatch.setattr(layouts, "source", lambda *args: bodies.append(args[1]) or source(*args))
    return bodies


def kind(number):
    """A telegram of 12 fields, whose headers no other number gives."""
    return reply(f"81 {0x80 | number & 127:02X} {number >> 7:02X} 13 01" + "01 2B 05" * 11)


def custom(*units):
    """A telegram with the keys custom_UNIT."""
    return reply("".join(f"01 7C {len(u):02X} {u[::-1].encode().hex()} 01" for u in units))


@pytest.mark.parametrize("whole", [False, True])
def test_values_without_records(whole, monkeypatch):
    frames = [reply(RECORDS)]
    if whole:
        page = umbus.decode_readout(frames)
    else:
        (page,) = umbus.decode_each(iter(frames), None, iter)
        monkeypatch.setattr(record, "Record", None)
    assert list(page.keys) == [b"volume", b"date_storage_1", b"power", b"model"]
    assert list(page.units) == ["m³", "", "W", ""]
    assert [bool(current) for current in page.current] == [True, False, True, True]
    assert page.json_values() == [b"12.345", b'"2011-09-01"', b"null", b'"A\\u0022"']
    assert page.json_value(1) == b'"2011-09-01"'


def test_one_record_has_the_key_of_the_readout():
    _, second = umbus.decode_each([reply(RECORDS)] * 2)
    assert (second.record(2).key, second.record(2).error) == ("power_2", "marked invalid")


@pytest.mark.parametrize("frame", [b"\xe5", b"\x68", reply(), bench.long_frame(b"\x70\x08")])
def test_a_telegram_without_records(frame):
    (page,) = umbus.decode_each([frame])
    assert not (page.keys or page.units or page.current or page.json_values() or page.records)


def test_meters_share_a_layout_until_it_is_forgotten(built):
    first = umbus.decode(reply("02 13 39 30 0F 01"))
    second = umbus.decode(reply("02 13 01 00 0F 02", status=4))
    assert first.keys is second.keys
    umbus.forget_layouts()
    assert (first.json_values(), second.json_values()) == ([b"12.345"], [b"0.001"])
    umbus.decode(reply("02 13 39 30 0F 01"))
    assert len(built) == 2


def test_the_master_works_out_no_layout(built):
    assert more_records_follow(reply(RECORDS + "1F"))
    assert not built


def test_keys_that_look_numbered():
    chance = random.Random(5)
    units = ("aa", "aa_1", "aa_2", "aa_3", "aa_02", "aa_2_2", "bb_2")
    for _ in range(300):
        pages = [chance.choices(units, k=chance.randrange(6)) for _ in range(3)]
        expected = []
        for key in (f"custom_{unit}" for page in pages for unit in page):
            choices = (key, *(f"{key}_{number}" for number in range(2, 20)))
            expected.append(next(choice for choice in choices if choice not in expected))
        found = umbus.decode_each(custom(*page) for page in pages)
        assert [key.decode() for page in found for key in page.keys] == expected


def changing_frames():
    """Runs of frames that differ in a byte or two, so that a known layout nearly fits."""
    chance = random.Random(6)
    text_first = reply("02 FC 03 48 52 25 74 22 15  01 FC 01 20 21 2F  2F 01 13 05 1F 00")
    for frame in [*bench.mutated_frames(40, seed=7), *[text_first, reply(RECORDS + "04 13")] * 10]:
        for _ in range(12):
            content = bytearray(frame[6:-2])
            for _ in range(chance.randrange(3)):
                at = chance.randrange(len(content))
                flipped = content[at] ^ 1 << chance.randrange(8)
                content[at] = chance.choice([flipped, flipped, 0, 0x0F, 0x1F, 0x2F])
            yield bench.long_frame(bytes(content))


WARM_AND_COLD = """
import sys, umbus

def result(line):
    (page,) = umbus.decode_each([bytes.fromhex(line.strip())])
    text = page.to_json()
    assert page.json_values() == [record.value_json().encode() for record in page.records]
    assert page.to_json() == text
    return text, page.faults, page.keys, page.units, page.current

with open(sys.argv[1]) as file:
    lines = list(file)
for line, warm in zip(lines, [result(line) for line in lines]):
    umbus.forget_layouts()
    assert result(line) == warm, line
    print(warm[0])
"""


def test_warm_gives_what_cold_gives(micropython, tmp_path, monkeypatch, capsys):
    path = tmp_path / "frames.hex"
    path.write_text("".join(frame.hex() + "\n" for frame in changing_frames()))
    monkeypatch.setattr(sys, "argv", ["", str(path)])
    exec(WARM_AND_COLD, {})
    on_board = micropython(KEEPING_TABLES + WARM_AND_COLD, str(path), heap="8m")
    assert on_board == capsys.readouterr().out


@pytest.mark.parametrize(("kinds", "most_misses"), [(20, 0), (21, 2), (30, 11), (250, 231)])
def test_a_cycle_of_more_kinds_than_fit(kinds, most_misses, layouts, built):
    """20 of them fit, and all but one of those stay."""
    for _ in range(4):
        for number in range(kinds):
            umbus.decode(kind(number))
            assert layouts.fields() <= 300
    assert len(built) <= kinds + 3 * most_misses


def test_layouts_of_meters_that_have_left_make_way(built):
    for number in range(100, 140):
        umbus.decode(kind(number))
    for _ in range(60):
        built.clear()
        for number in range(10):
            umbus.decode(kind(number))
    assert not built


def test_a_memory_error_at_any_line_leaves_the_cache_sound(layouts):
    def fail_at(line):
        def trace(frame, event, _):
            nonlocal line
            line -= event == "line"
            if line < 0:
                raise MemoryError
            return trace

        names = ("cache.py", "layout.py")
        return lambda frame, *_: trace if frame.f_code.co_filename.endswith(names) else None

    layouts.most_fields, tracer = 40, sys.gettrace()
    for line in range(600):
        sys.settrace(fail_at(line))
        try:
            umbus.decode(kind(line))
        except MemoryError:
            failed = True
        else:
            failed = False
        finally:
            sys.settrace(tracer)
        page = umbus.decode(kind(line))
        assert (page.keys[-1], page.json_values()) == (b"power_11", [b"0.001"] + [b"5"] * 11)
        assert layouts.fields() <= 40
    assert not failed  # so every line has had its turn
