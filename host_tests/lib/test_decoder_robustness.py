"""Any bytes give a telegram or umbus.Error, alike on both interpreters."""

import os
import random
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import umbus
from support.replies import KEEPING_TABLES, json_under_micropython, parse_json, reply
from umbus.cache import LAYOUTS
from umbus_tools.bench import decoder as bench

KEY = bytes(16)
CIS = b"\x6e\x6f\x70\x71\x72\x73\x74\x75\x76\x77\x78\x7a"


def checked_json(frame):
    try:
        telegram = umbus.decode(frame, KEY)
    except umbus.Error as error:
        return str(error)
    text = telegram.to_json()
    records = parse_json(text)["records"]
    keys = [record["key"] for record in records]
    assert len(set(keys)) == len(keys)
    assert all(re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*", key) for key in keys), keys
    assert all((record["value"] is None) == ("error" in record) for record in records)
    assert len(text.splitlines()) == 1
    return text


@given(st.binary(max_size=300))
def test_any_bytes(frame):
    assert checked_json(frame)


@settings(max_examples=300)
@given(st.sampled_from(CIS), st.binary(max_size=252))
def test_any_content(ci, data):
    assert checked_json(bench.long_frame(bytes([ci]) + data))


def test_a_long_run_of_mutated_frames():
    count, least = (400, 350) if os.environ.get("UMBUS_SHORTENED") else (8000, 7450)
    decoded = sum(checked_json(frame)[0] == "{" for frame in bench.mutated_frames(count, seed=1))
    assert decoded > least


def every_code_with_random_data():
    chance = random.Random(3)
    for prefix in ("", "FB", "FD", "FDFD", "93", "93FC", "FC0241E9", "ED"):
        for code in range(128):
            for _ in range(2):
                lvar = f"{chance.choice([3, 0xC3, 0xD3, 0xE3, 0xE5]):02X}"
                field = chance.randrange(15)
                record = f"{field:02X} {prefix} {code:02X}" + lvar * (field == 13)
                yield reply(record + chance.randbytes(8).hex())


def test_micropython_agrees_on_odd_frames(micropython, tmp_path):
    frames = [*bench.mutated_frames(1000, seed=4), *every_code_with_random_data()]
    frames += [reply(f"0D FD 0C 01 {code:02X} 01 7C 02 41 {code:02X} 01") for code in range(256)]
    frames += [reply(f"05 16 {random.Random(seed).randbytes(4).hex()}") for seed in range(200)]
    found = json_under_micropython(micropython, tmp_path, frames, KEY, KEEPING_TABLES)
    assert found == [checked_json(frame) for frame in frames]


@pytest.mark.parametrize("frame", bench.largest_frames(), ids=lambda frame: frame[6:14].hex())
def test_micropython_gives_the_largest_json(frame, micropython):
    script = f"import umbus\nprint(umbus.decode({frame!r}).to_json())"
    assert len(frame) == 261
    assert micropython(script) == checked_json(frame) + "\n"


def test_the_cache_is_bounded_and_unharmed_by_its_users():
    for storage in range(1500):
        record = umbus.decode(
            reply(f"81 {0x80 | storage & 127:02X} {storage >> 7:02X} 13 01")
        ).records[0]
    assert LAYOUTS.fields() <= LAYOUTS.most_fields
    record.unit = "changed"
    assert umbus.decode(reply("81 DB 0B 13 02")).records[0].unit == "m³"
