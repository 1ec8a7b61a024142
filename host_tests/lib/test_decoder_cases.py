"""Whole telegrams with known values: the vendors', and those in the folder UMBUS_TELEGRAMS."""

import json
import os
from decimal import Decimal, InvalidOperation
from pathlib import Path

import pytest

import umbus
from support.replies import json_under_micropython, parse_json
from umbus_tools.bench.decoder import VENDOR_CASES


@pytest.fixture(params=["own", "real.json", "field.json", "vendor.json"])
def cases(request):
    if request.param == "own":
        return json.loads(VENDOR_CASES.read_text("utf-8"))
    if not os.environ.get("UMBUS_TELEGRAMS"):
        pytest.skip("UMBUS_TELEGRAMS names no folder of outside telegrams")
    return json.loads(Path(os.environ["UMBUS_TELEGRAMS"], request.param).read_text("utf-8"))


def same_value(found, expected):
    if found == expected["value"]:
        return True
    try:
        wanted = Decimal(expected["value"])
        tolerance = abs(wanted) * Decimal("2e-6") if expected.get("approximate") else 0
        return abs(Decimal(found) - wanted) <= tolerance
    except (InvalidOperation, TypeError):
        return False


def test_every_case_has_its_values(cases):
    for case in cases:
        telegram = parse_json(umbus.decode(bytes.fromhex(case["hex"])).to_json())
        assert "error" not in telegram, case["name"]
        for name in {"id", "manufacturer"} & case.keys():
            assert telegram[name] == case[name]
        for word in case.get("flags_have", ()):
            assert any(word in flag for flag in telegram["flags"]), (case["name"], word)
        assert case.get("partial") or len(telegram["records"]) == len(case["records"])
        for index, expected in enumerate(case["records"]):
            record = telegram["records"][expected.get("index", index)]
            where = (case["name"], expected, record)
            for name in {"unit", "function", "storage", "tariff", "subunit"} & expected.keys():
                assert record[name] == expected[name], where
            assert expected.get("key_has", "") in record["key"], where
            assert "value" not in expected or same_value(record["value"], expected), where


def test_micropython_gives_the_same_bytes(cases, micropython, tmp_path):
    frames = [bytes.fromhex(case["hex"]) for case in cases]
    found = json_under_micropython(micropython, tmp_path, frames)
    assert found == [umbus.decode(frame).to_json() for frame in frames]
