"""A list of flats as spreadsheets save it."""

import json

import pytest

from umbus_tools.cli import main
from umbus_tools.configuration import flats
from umbus_tools.errors import UsageError

KEY = "00112233445566778899AABBCCDDEEFF"
LIST = f"id,name,key\n04007321,Müller 1,\n12345678,Flat 2,{KEY}\n"
FLATS = [("04007321", "Müller 1", ""), ("12345678", "Flat 2", KEY)]


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        (tmp_path / "flats.csv").write_bytes(content.encode(encoding))
        return flats.read(tmp_path / "flats.csv")

    return read


@pytest.mark.parametrize(
    "content, encoding",
    [
        (LIST.replace("\n", "\r\n"), "utf-8-sig"),
        (LIST.replace(",", ";").replace("04007321", "4007321") + ";;\n;;\n", "cp1252"),
        (LIST.replace(",", "\t"), "utf-16"),
        ("sep=;\n" + LIST.replace(",", ";"), "utf-8"),
        ("Building 5, as of March\n\n" + LIST.replace(",", ", "), "utf-8"),
        (LIST.partition("\n")[2], "utf-8"),
        (f"Müller 1;04007321;n/a\nFlat 2;12345678;{KEY}", "utf-8"),
        (LIST.replace("id,name,key", "Meter serial number,Flat No.,Decryption key"), "utf-8"),
        (LIST.replace("id,name,key", "Geräte-Nr.,Wohnungsnummer,Schluessel"), "utf-8"),
        (LIST.replace("04007321", '"=""04007321"""').replace("12345678", "'12345678"), "utf-8"),
        (LIST.replace("04007321", '"4,007,321"').replace("12345678", "1234 5678"), "utf-8"),
        (LIST.replace("ü", "u\u0308").replace("Flat 2", '"Flat\n\u00a02"'), "utf-8"),
        (
            "Nr.;Wohnung;Adresse;AES-Schlüssel;Zähler-Nr.\n1;Müller 1;Weg 5, links;-;4007321\n"
            f"2;Flat 2;Weg 5;{bytes.fromhex(KEY).hex(' ')};12345678",
            "cp1252",
        ),
    ],
)
def test_ordinary_forms(read, content, encoding):
    assert [flat[1:] for flat in read(content, encoding).flats] == FLATS


@pytest.mark.parametrize(
    "old, new, line, cause",
    [
        ("12345678", "5", 3, "may be a primary address"),
        ("12345678", "1.23E+07", 3, "has rounded this id"),
        ("12345678", "1234567824230100", 3, "may have rounded it"),
        ("12345678", "12.345", 3, "an address is primary"),
        ("12345678", "", 3, "the id is missing"),
        ("12345678", "4007321", 3, "04007321 is in line 2 too"),
        ("Flat 2", "Müller 1", 3, "is in line 2 too"),
        ("Flat 2", "Flat 2, left", 3, "more cells than columns"),
        ("Müller 1", '"Müller 1', 2, "a quote left open"),
        (KEY, "1.12233E+29", 3, "has rounded this key"),
        (KEY, "112233445566778" + "0" * 17, 3, "has rounded this key"),
        (KEY, KEY[2:], 3, "this one has 30"),
        ("key", "secret", 3, 'head its column "key"'),
        ("name,key", "key,name", 2, "key: a key has only the digits"),
        ("id,name,key", "id,name,meter id", 1, "could each hold the id"),
        ("id,name,key", "a,b,c", 1, 'expected the headings "id" and "name"'),
        (LIST, "1001,04007321\n1002,12345678", 1, "expected the headings"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_nothing_is_guessed(read, old, new, line, cause):
    with pytest.raises(UsageError) as refusal:
        read(LIST.replace(old, new))
    assert str(refusal.value).startswith(f"line {line} of") and cause in str(refusal.value)
    assert KEY[2:20] not in str(refusal.value)


def test_names_beside_flats_may_be_tenants(read):
    listed = read("Wohnung;Name;Zählernummer\nWE 1;Müller;04007321")
    assert listed.flats[0].name == "Müller" and 'not from "Wohnung"' in listed.remarks[0]
    listed = read("Wohnung;Tenant;Zählernummer\nWE 1;Müller;04007321")
    assert (listed.flats[0].name, listed.remarks) == ("WE 1", [])


def test_primary_addresses_need_their_heading(read):
    assert read("address,name\n5,Flat 1").flats == [(2, "5", "Flat 1", "")]


def test_rows_find_their_meters(read):
    meters = [{"address": "040073212D4D0104", "key": "AA" * 16}, 7, {"address": 8, "name": "Gas"}]
    entries, warnings = flats.merge(read(LIST), meters, {"7": "12345678"})
    assert warnings == [] and entries == [
        {"address": "040073212D4D0104", "name": "Müller 1", "key": "AA" * 16},
        {"address": 7, "name": "Flat 2", "key": KEY},
        meters[2],
    ]
    entries, [warning] = flats.merge(read(LIST), meters, {})
    assert entries[3]["address"] == "12345678" and "primary addresses 7, 8" in warning


@pytest.mark.parametrize(
    "meters, cause",
    [
        (["123456782D4D0104", "12345678A7320407"], "line 3.*have this id"),
        ([{"address": "99999999", "name": "Flat 2"}], "line 3.*name of meter 99999999"),
    ],
)
def test_a_row_that_fits_two_meters_is_refused(read, meters, cause):
    with pytest.raises(UsageError, match=cause):
        flats.merge(read(LIST), meters, {})


def test_the_command_writes_a_configuration_and_shows_no_key(read, tmp_path, capsys):
    path, config = read(LIST.replace("04007321", "4007321")).path, tmp_path / "config.json"
    assert main(["flats", str(path), "--write-config", str(config)]) == 0
    output, complaint = capsys.readouterr()
    assert "line 2: 4007321 is read as the id 04007321" in output and KEY not in output
    assert complaint == "" and json.loads(config.read_bytes())["meters"] == [
        {"address": "04007321", "name": "Müller 1"},
        {"address": "12345678", "name": "Flat 2", "key": KEY},
    ]
