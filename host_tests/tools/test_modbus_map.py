"""The check of `modbus.values`, and `umbus modbus`."""

import csv
import io
import json

import pytest

from support.modbus import energy_meter, value
from umbus_logger.config import long_list
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
from umbus_tools import cli
from umbus_tools.simulator import Bus, WaterMeter, serve


def test_it_is_off_by_default_and_blocks_may_touch():
    assert check({})["modbus"] is None
    assert check({"modbus": True})["modbus"] == {"enabled": True, "port": 502, "values": []}
    values = [value(65526, "a"), value("13", 5), value(3, "a", unit="")]
    assert check({"modbus": {"values": values}})["modbus"]["values"] == [
        (3, "a", "energy", ""),
        (13, "5", "energy", None),
        (65526, "a", "energy", None),
    ]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([value(0, "a"), value(0, "b")], "values[1].register: 0 overlaps modbus.values[0]"),
        (
            [value(29, "a"), value(0, "b"), value(20, "c")],
            "values[0].register: 29 overlaps modbus.values[2], which takes 20 to 29",
        ),
        ([value(65527, "a")], "values[0].register: found 65527"),
        ([value(-1, "a")], "from 0 to 65526"),
        ([{"register": 0, "meter": "a"}], "values[0].key is missing"),
        ([{"meter": "a", "key": "energy"}], "values[0].register is missing"),
        ([value(0, "a", units="kWh")], 'did you mean "unit"'),
        (["energy"], "values[0]: allowed: an object"),
        ({"0": "energy"}, "modbus.values: found an object"),
        ([value(10 * at, "a") for at in range(501)], "up to 500"),
    ],
)
def test_a_wrong_map_is_refused(values, words):
    with pytest.raises(ConfigError) as error:
        check({"modbus": {"values": values}})
    assert words in str(error.value)


@pytest.fixture
def modbus(tmp_path, capsysbinary):
    """Runs the command with a heat meter at 1 and a water meter at 2. `PORT` stands for the bus."""
    bus, path = Bus([energy_meter(1, 7), WaterMeter(2, 70112345)]), tmp_path / "config.json"

    def run(config, options="", status=0):
        path.write_text(json.dumps(config))
        arguments = ["modbus", "--config", str(path), *options.replace("PORT", server.url).split()]
        assert cli.main(arguments) == status
        output, complaint = capsysbinary.readouterr()
        rows = list(csv.reader(io.StringIO(output.decode("utf-8-sig"))))
        return rows[1:], complaint.decode(), json.loads(path.read_text())

    with serve(bus, instant=True) as server:
        yield run
    assert bus.violations == []


def test_it_proposes_present_measurements_and_writes_only_when_told(modbus):
    config = {
        "time_zone": "Europe/Berlin",
        "meters": [{"address": 1, "name": "flat-1"}, "70112345"],
    }
    rows, _, after = modbus(config, "--port PORT")
    assert after == config and rows == [
        ["0", "flat-1", "energy", "kWh", "4", "6", "8"],
        ["100", "70112345", "volume", "m³", "104", "106", "108"],
        ["110", "70112345", "volume_flow", "m³/h", "114", "116", "118"],
    ]
    _, _, written = modbus(config, "--port PORT --write-config")
    assert written["modbus"]["values"][0] == value(0, "flat-1", unit="kWh")
    assert written | {"modbus": None} == config | {"modbus": None}
    assert modbus(written, "--port PORT --write-config")[::2] == (rows, written)
    assert modbus(written)[0] == rows


def test_existing_registers_stay_and_gaps_are_not_used_again(modbus):
    existing = [value(503, "gone"), value(40, 2, "volume")]
    meters = [1, {"address": 2, "name": "1"}]
    config = {"meters": meters, "modbus": {"port": 1502, "values": existing}}
    options = "--port PORT --keys energy,volume,volume_storage_1 --write-config"
    _, complaint, after = modbus(config, options)
    added = [value(600, "@1", unit="kWh"), value(700, "1", "volume_storage_1", unit="m³")]
    assert after["modbus"] == {"port": 1502, "values": existing + added}
    assert 'no meter has the name or address "gone"' in complaint


def test_a_silent_meter_is_named_and_costs_the_others_nothing(modbus):
    config = {"meters": [9, 1], "bus": {"attempts": 1}}
    _, complaint, after = modbus(config, "--port PORT --write-config", status=1)
    assert "nothing is proposed for 9" in complaint
    assert after["modbus"]["values"] == [value(0, "1", unit="kWh")]


@pytest.mark.parametrize(
    ("config", "options", "status", "words"),
    [
        ({"meters": [1]}, "", 1, "give --port"),
        ({"meters": [1]}, "--write-config", 2, "need --port"),
        ({}, "--port PORT", 2, "umbus scan --write-config"),
        ({"meters": [1]}, "--port PORT --keys enrgy", 2, 'no meter sends a number as "enrgy"'),
        ({"modbus": {"values": [value(0, 1), value(5, 2)]}}, "", 2, "overlaps"),
        ({"meters": [1], "modbus": {"values": [value(65520, 2)]}}, "--port PORT", 2, "too large"),
    ],
)
def test_it_says_what_is_wrong(modbus, config, options, status, words):
    rows, complaint, after = modbus(config, options, status)
    assert words in complaint and rows == [] and after == config


AWKWARD = ["a}b", 'say "}"', "back\\", "values", '"values": [', "]", "m³", "😀"]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("shift", range(470, 515, 3))
def test_a_long_list_is_read_from_its_file_entry_by_entry(tmp_path, indent, shift):
    values = [value(10 * at, name) for at, name in enumerate(AWKWARD * 4)]
    document = {"_": "x" * shift, "name": "values", "modbus": {"values": values, "port": 5}}
    (tmp_path / "c").write_text(json.dumps(document, indent=indent))
    found = long_list.read(tmp_path / "c", lambda pieces: parse(b"".join(pieces)))
    assert not isinstance(found["modbus"]["values"], list)
    found["modbus"]["values"] = list(found["modbus"]["values"])
    assert found == document


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "document",
    [
        {"_old": {"modbus": {"values": [value(0, "old")]}}, "modbus": {"values": [value(0, 1)]}},
        {"modbus": {"values": [value(0, 1, _note={"by": "me"}), value(10, 2)]}},
        {"modbus": {"values": [value(0, 1), "energy", value(10, 2)]}},
        {"modbus": {"values": [value(0, 1), 5]}, "bus": {"baud": 300}},
        {"modbus": {"values": {}}, "meters": [{"address": 1}]},
    ],
)
def test_an_unusual_list_is_read_with_the_rest(tmp_path, document, encoding):
    (tmp_path / "c").write_text(json.dumps(document), encoding)
    assert long_list.read(tmp_path / "c", lambda pieces: parse(b"".join(pieces))) == document


def test_check_names_a_value_without_a_meter(tmp_path, capsys):
    meters = [{"address": 5, "name": "flat-3"}, "12345678A5110107"]
    values = [value(0, "flat-3"), value(10, 5), value(20, "12345678"), value(30, "flat3")]
    (tmp_path / "c").write_text(json.dumps({"meters": meters, "modbus": {"values": values}}))
    assert cli.main(["check", str(tmp_path / "c")]) == 1
    (warning,) = capsys.readouterr().err.splitlines()
    assert 'no meter has the name or address "flat3"' in warning
