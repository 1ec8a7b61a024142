"""Whole telegrams with known values: the vendors', and those in the folders of _OUTSIDE."""

import json
import os
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path

import pytest

import umbus
from support.replies import json_under_micropython, parse_json
from umbus_tools.bench.decoder import VENDOR_CASES

# By file: the environment variable that names its folder.
_OUTSIDE = {
    "real.json": "UMBUS_TELEGRAMS",
    "field.json": "UMBUS_TELEGRAMS",
    "vendor.json": "UMBUS_TELEGRAMS",
    "cases.json": "UMBUS_METERS",
    "passing.json": "UMBUS_METERS",
}


@pytest.fixture(params=["own", *_OUTSIDE])
def cases(request):
    if request.param == "own":
        return json.loads(VENDOR_CASES.read_text("utf-8"))
    variable = _OUTSIDE[request.param]
    if not os.environ.get(variable):
        pytest.skip(f"{variable} names no folder of outside telegrams")
    return json.loads(Path(os.environ[variable], request.param).read_text("utf-8"))


def same_value(found, expected):
    if found == expected["value"]:
        return True
    try:
        wanted = Decimal(expected["value"])
        tolerance = abs(wanted) * Decimal("2e-6") if expected.get("approximate") else 0
        return abs(Decimal(found) - wanted) <= tolerance
    except (InvalidOperation, TypeError):
        return False


def matches(record, expected):
    exact = {"unit", "function", "storage", "tariff", "subunit", "current"} & expected.keys()
    return (
        all(record[name] == expected[name] for name in exact)
        and expected.get("key_has", "") in record["key"]
        and expected.get("label_has", "") in re.sub("[^a-z0-9]", "_", record["label"].lower())
        and ("value" not in expected or same_value(record["value"], expected))
    )


def test_every_case_has_its_values(cases):
    for case in cases:
        telegram = parse_json(umbus.decode(bytes.fromhex(case["hex"])).to_json())
        records = telegram["records"]
        if "error_has" in case:
            assert case["error_has"] in telegram["error"] and not records, case["name"]
        else:
            assert "error" not in telegram, case["name"]
        for name in {"id", "manufacturer"} & case.keys():
            assert telegram[name] == case[name]
        for word in case.get("flags_have", ()):
            assert any(word in flag for flag in telegram["flags"]), (case["name"], word)
        if "has_fault" in case:
            assert bool(telegram["faults"]) == case["has_fault"], case["name"]
        on_the_wire = [record for record in records if "from" not in record]
        assert case.get("partial") or len(on_the_wire) == len(case["records"])
        for index, expected in enumerate(case["records"]):
            found = records if expected.get("anywhere") else [records[expected.get("index", index)]]
            assert any(matches(record, expected) for record in found), (case["name"], expected)


def test_micropython_gives_the_same_bytes(cases, micropython, tmp_path):
    frames = [bytes.fromhex(case["hex"]) for case in cases]
    found = json_under_micropython(micropython, tmp_path, frames)
    assert found == [umbus.decode(frame).to_json() for frame in frames]
