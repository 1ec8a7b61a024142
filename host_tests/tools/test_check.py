"""Configurations and ids as people type them, and `umbus check`."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from umbus.search import Found
from umbus_logger.config.ids import typed_address
from umbus_tools.cli import main
from umbus_tools.commissioning import config_writer
from umbus_tools.configuration import loose_json
from umbus_tools.configuration.text_files import LineError
from umbus_tools.deployment import site_config
from umbus_tools.errors import UsageError
from umbus_tools.host.sites import run_on_ram_flash

CLEAN = """{
  "name": "Müllerstraße 5",
  "interval_s": 900,
  "meters": [{"address": "04007321", "leak": true}],
  "wifi": {"ssid": "it’s // #1", "password": "hunter2,}"}
}
"""


@pytest.fixture
def written(tmp_path):
    def write(content):
        content = json.dumps(content, indent=1) if isinstance(content, dict) else content
        path = tmp_path / "config.json"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def checked(written, capsys):
    def check(content, *options):
        return main(["check", str(written(content)), *options]), *capsys.readouterr()

    return check


@pytest.mark.parametrize(
    "old, new",
    [
        ("true}]", "true,},]"),
        ('"}\n}', '"},\n};'),
        ("900,", "900, // a quarter\n # more /* \n /* and \n more */"),
        ('"name": "Müllerstraße 5"', "“name”: „Müllerstraße 5“"),
        ('"Müllerstraße 5"', '"Müllerstraße 5”'),
        ('"name": "Müllerstraße 5"', "name: 'Müllerstraße 5'"),
        ('"it’s // #1"', "‘it’s // #1’"),
        ('"leak"', '"_note": "a", "_note": {"b": 1}, "comment": "c", "leak"'),
        ('"wifi": {"ssid"', '"Wi-Fi": {"SSID"'),
        ("interval_s", "IntervalS"),
        ("true", "True"),
        ("true", '"yes"'),
        ("  ", "\u00a0\t"),
        ("\n", "\r"),
        (CLEAN, f"```json\n{CLEAN}```\n"),
        *[("900", each) for each in ('"15 min"', "15min", '"0,25 h"', '"14 min 60 s"')],
        ('"interval_s": 900', '"interval": "15 Minuten"'),
        *[('"04007321"', each) for each in ("04007321", "0400 7321", '"4007321"', '"0400 7321"')],
        *[('"04007321"', each) for each in ('"0400-7321"', '"0400–7321"', '"4.007.321"')],
        ('"address"', '"id"'),
    ],
)
def test_an_ordinary_form_gives_the_clean_file(written, old, new):
    site = site_config.load(written(CLEAN.replace(old, new)))
    assert json.loads(site.flash_files()["config.json"]) == json.loads(CLEAN)
    assert site.warnings("pico-w") == []


@pytest.mark.parametrize("host", ["mqtt://broker:1884", "broker:1884", " TCP://broker:1884/"])
def test_a_brokers_address_as_other_programs_take_it_and_a_templates_blanks(written, host):
    typed = {"mqtt": {"host": host, "user": ""}, "meters": [{"address": 5, "name": ""}]}
    config = site_config.load(written(typed)).checked()
    assert [config["mqtt"][key] for key in ("host", "port", "user")] == ["broker", 1884, None]
    assert config["meters"] == [{"address": "5"}]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(written, encoding):
    assert site_config.load(written(CLEAN.encode(encoding))).document == json.loads(CLEAN)


def test_two_encodings_in_one_line(written):
    mixed = CLEAN.encode().replace("ü".encode(), b"\xfc")
    assert site_config.load(written(mixed)).document == json.loads(CLEAN)


@pytest.mark.parametrize(
    "name, encoding",
    [("Küche", "cp850"), ("Bäder", "mac-roman"), ("Дом 5", "cp1251"), ("Łazienka", "cp1250")]
    + [("Квартира", "cp1251"), ("厨房", "gbk"), ("台所", "shift-jis")],
)
def test_other_code_pages_are_not_guessed(checked, name, encoding):
    status, _, complaint = checked(f'{{\n"name": "{name}"}}'.encode(encoding))
    assert status == 2 and "line 2 of" in complaint and "save it as UTF-8" in complaint


@pytest.mark.parametrize(
    "old, new, line, cause",
    [
        ('"04007321"', '"0005"', 4, 'write 5 for the primary address, or "00000005" for the id'),
        ('"04007321"', '"1.2E+07"', 4, "a spreadsheet has rounded this id"),
        ('"04007321"', '"2026-01-15"', 4, "an address is primary"),
        ('{"address": "04007321", "leak": true}', "1001 1002", 4, "a comma between two"),
        ("900", '"1.000 s"', 3, "thousands or for decimals"),
        ("900", '"1 M"', 3, "unit is unknown or ambiguous"),
        ("900", '"00:15"', 3, "a whole number"),
        ("interval_s", "interval", 3, 'did you mean "interval_s"'),
        ("900,", '900, "Interval_s": 60,', 3, "stands twice"),
        ("900,", "900", 4, "a comma is missing at the end of line 3"),
        ("true}]", "true]", 4, "expected the } for the bracket in line 4"),
        ("900,", '900, "baud": 9600,', 3, 'it belongs in "bus"'),
        ("900,", '900, "mqtt": {"host": "mqtts://a"},', 3, 'asks for TLS; add "ca_file"'),
        ("900,", '900, "mqtt": {"host": "a:1884", "port": 1883},', 3, "keep one"),
        ("900,", '900, "mqtt": {"host": "mqtt://me:hunter2@a"},', 3, "a host name"),
        ('"ssid": "it’s // #1", ', "", 5, "wifi.ssid is missing"),
        ('"hunter2,}"', '"hunter2', 5, "no closing quote"),
        ('"hunter2,}"', "hunter2 x", 5, "put it in quotes"),
        ('"hunter2,}"', r'"hunter2\\a\c"', 5, "double them all"),
        ('"leak": true', '"key": "hunter2"', 4, "only the digits"),
        ("900", "[" * 5000, 3, "too many brackets"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_ambiguous_form_gets_its_line_and_cause(checked, old, new, line, cause):
    status, output, complaint = checked(CLEAN.replace(old, new))
    assert status == 2 and f"line {line} of" in complaint and cause in complaint
    assert "hunter2" not in output + complaint


def plain(node):
    if isinstance(node.value, loose_json.Members):
        return {key: plain(each) for key, each in node.value}
    return [plain(each) for each in node.value] if isinstance(node.value, list) else node.value


texts = st.text("a'\"“”\\/#*,:}] \n\tü🔥", max_size=8)
scalars = st.none() | st.booleans() | st.integers() | st.floats(-1e30, 1e30) | texts


@given(
    st.dictionaries(texts, scalars | st.lists(scalars)), st.booleans(), st.sampled_from([None, 1])
)
def test_valid_json_keeps_its_meaning(document, is_ascii, indent):
    text = json.dumps(document, ensure_ascii=is_ascii, indent=indent)
    assert plain(loose_json.parse(text)[0]) == document


@given(st.integers(0, len(CLEAN)), st.integers(0, 3), texts)
def test_any_slip_is_read_or_explained(at, lost, typed):
    try:
        assert isinstance(plain(loose_json.parse(CLEAN[:at] + typed + CLEAN[at + lost :])[0]), dict)
    except LineError as error:
        assert 1 <= error.line <= 16


@pytest.mark.parametrize(
    "typed", ["0005", "300", "1-5", "1 2", "-4007321", "123456789", "15-01-2026"]
)
def test_what_may_be_no_id_is_refused(typed):
    with pytest.raises(ValueError, match="0-250"):
        typed_address(typed)


def test_all_is_well(checked):
    status, output, complaint = checked(CLEAN)
    assert (status, complaint) == (0, "") and "04007321" in output and "hunter2" not in output


def test_the_summary_names_the_zone_as_typed_and_only_what_will_run(checked):
    output = checked({"time_zone": "Europe/Berlin", "battery": True})[1]
    assert "Time zone:   Europe/Berlin\n" in output and "Switched on: battery\n" in output


BROKER = {"mqtt": {"host": "broker"}}


@pytest.mark.parametrize(
    "document, options, finding",
    [
        ({"meters": [1, 254]}, [], "line 4 of {}: meters[1].address: every meter answers at 254"),
        ({"home_assistant": True}, [], "line 2 of {}: home_assistant: it works through MQTT"),
        ({"wifi": {"ssid": "a", "password": "hunter2"}}, [], "line 4 of {}: wifi.password"),
        ({"wifi": {"ssid": "a "}}, [], "a space at one end"),
        # 60 × 105 bytes × 11 bits at 2400 baud are 29 s on the wire alone.
        ({"interval_s": 25, "meters": [*range(60)]}, [], "60 meters takes about 33 s"),
        (BROKER | {"home_assistant": True, "meters": [*range(200)]}, [], "a Pico W has the RAM"),
        ({"meters": [*range(40)], "web": False}, ["--board", "ESP32"], "about 30 meters"),
        ({"meters": ["12345678", "123456782D4D0104"]}, [], "also reaches the meter"),
        ({"meters": [300]}, [], "300 is taken for the id 00000300"),
        ('{"meters": [1.2E+07]}', [], "is taken for the id 12000000"),
        ({"battery": True, "gateway": True}, [], "battery mode sleeps"),
        (BROKER | {"battery": True, "home_assistant": True}, [], "battery mode sleeps"),
        ({"mqtt": {"host": "broker", "port": 8883}}, [], "the password is sent in the clear"),
        ({"interval_s": 7200, "meters": [{"address": 5, "leak": True}]}, [], "once an hour"),
        ({"mqtt": {"host": "localhost"}}, ["--board", "pico-w"], "is the board itself"),
        (BROKER | {"battery": True}, ["--board", "pico-w"], 'a board needs "wifi"'),
    ],
)
def test_what_cannot_work_is_found_and_still_loads(checked, tmp_path, document, options, finding):
    status, _, complaint = checked(document, *options)
    assert status == 1 and finding.format(tmp_path / "config.json") in complaint
    assert len(complaint.splitlines()) == 1 and "hunter2" not in complaint


@pytest.mark.parametrize(
    "document",
    [{}, {"meters": [254]}, BROKER | {"meters": [*range(250)]}, {"wifi": {"ssid": "open"}}],
)
def test_what_works_gets_no_warning(checked, document):
    assert checked(document)[::2] == (0, "")


def test_a_huge_file_is_refused(written):
    with pytest.raises(UsageError, match="over 1,000,000 bytes"):
        site_config.load(written(b" " * 1_000_001))


def test_a_scan_cleans_the_file_and_loses_no_note(written):
    typed = '{"_note": "mine", // and this\n "Meters": [04007321,]}'
    path = written(typed)
    found = [Found(f"{id}2D4D0104", 0, 2400) for id in ("04007321", "12345678")]
    assert config_writer.add_meters(path, found, 2400, 0) == 1
    meters = ["04007321", {"address": "123456782D4D0104"}]
    assert json.loads(path.read_text()) == {"_note": "mine", "meters": meters}
    assert path.with_suffix(".json.old").read_text() == typed


def test_a_board_names_the_line_and_the_mend(tmp_path):
    script = """
import json, sys
from frames import FRAMES
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
from umbus_logger.config.lines import with_line
results = []
for raw in FRAMES:
    try:
        results.append(check(parse(raw))["meters"][0]["address"])
    except ConfigError as error:
        with open(sys.argv[1], "wb") as file:
            file.write(raw)
        results.append(str(with_line(error, sys.argv[1])))
print(json.dumps({"results": results}))
"""
    cases = [
        (CLEAN.replace('"04007321"', '"0400–7321", "_note": 1'), "04007321"),
        (CLEAN.replace('"04007321"', "04007321"), "04007321"),
        (CLEAN.replace("900,", "900, // a quarter"), "line 3: remove the comment"),
        (CLEAN.replace('"leak"', "“leak”"), 'line 4: use plain " as quotes'),
        (CLEAN.replace("900", '"15 min"'), "1 to 2678400 (line 3)"),
        (CLEAN.replace("true}]", 'true},\n{"name": "a,\\"["},\n7]'), "is missing (line 5)"),
        (CLEAN.replace("true}]", "true},\n6,\n253]"), "characters) (line 6)"),
    ]
    files = [text.encode() for text, _ in cases] + [CLEAN.encode("cp1252")]
    expected = [result for _, result in cases] + ["save it as UTF-8 (line 2)"]
    results = run_on_ram_flash(script, files, tmp_path / "config.json")["results"]
    for result, text in zip(results, expected, strict=True):
        assert text in result
