"""The page takes and refuses the same lists of flats as the command line."""

import re

from umbus_tools.configuration import flats
from umbus_tools.errors import UsageError

KEY = "00112233445566778899AABBCCDDEEFF"
LIST = f"id,name,key\n04007321,Müller 1,\n12345678,Flat 2,{KEY}\n"
GERMAN = "Nr.;Wohnung;Adresse;AES-Schlüssel;Zähler-Nr.\n1;Müller 1;Weg 5, links;-;4007321\n;;;;\n"
IDS = [
    *("4007322", "0400 7322", "0400-7322", '"4,007,322"', "4007322.0", '"=""04007322"""'),
    *("'04007322", "040073222d4d0104", "5", "0005", "300", "1-5", "2026-01-15", "-4007322"),
    *("1.23E+07", "1234567824230100", "12.345", "", "4007321", "123456789"),
]
NAMES = ["Müller 1", "Flat 2, left", '"Flat 2, left"', '"Flat\n\u00a02"', '"a ""b"""', '"open', KEY]
KEYS = ["N/A", KEY[2:], "1.12233E+29", "112233445566778" + "0" * 17, bytes(range(16)).hex(":")]
HEADINGS = ["id,name,secret", "id,key,name", "id,name,meter id", "a,b,c", "Serial (8),Flat,AES"]
HEADINGS += ["Meter serial no.,Whg.-Nr.,Decryption key", "Zaehler-ID,Meter name,AES-Schlüssel"]
TEXTS = [
    *(LIST.replace("12345678", each) for each in IDS),
    *(LIST.replace("Flat 2", each) for each in [*NAMES, "ü" * 33, "Mu\u0308ller"]),
    *(LIST.replace(KEY, each) for each in KEYS),
    *(LIST.replace("id,name,key", each) for each in HEADINGS),
    *(LIST.replace(",", each) for each in (";", "\t", "|", ", ")),
    *(LIST.replace("\n", each) for each in ("\r\n", "\r", "\n\n")),
    *(start + LIST for start in ("sep=,\n", "Building 5, in March\n\n", "99999999,above\n")),
    *(LIST.partition("\n")[2], "address,name\n5,Flat 1", "1001,04007321", "", "id,name"),
    *("Flat 1,04007321\nFlat 2,12345678", "id,unit,flat\n04007321,kWh,Flat 1"),
]
FILES = [
    *(text.encode() for text in TEXTS),
    *(GERMAN.encode(each) for each in "cp1252 utf-8-sig utf-16 utf-16-be cp850 mac-roman".split()),
    "id;name\n12345678;Квартира".encode("cp1251"),
    b"PK\x03\x04",
]
DRIVER = """
const utf8 = (text) => new TextEncoder().encode(text);
window.parse = (files) => files.map((bytes) => {
  try {
    return parseFlats(Uint8Array.from(bytes)).map(Object.values);
  } catch (error) {
    return error.message;
  }
});
"""


def test_each_form_is_taken_or_refused_as_on_the_command_line(tmp_path, tab, run_scripts):
    run_scripts("typed flats", DRIVER)
    outcomes = tab.evaluate("parse", [list(content) for content in FILES])
    for content, outcome in zip(FILES, outcomes):
        (tmp_path / "flats.csv").write_bytes(content)
        try:
            assert outcome == list(map(list, flats.read(tmp_path / "flats.csv").flats)), content
        except UsageError as refusal:
            assert isinstance(outcome, str) and KEY[2:20] not in outcome, content
            if line := re.match(r"Line \d+", outcome):
                assert str(refusal).startswith(line[0].lower() + " "), content
    assert outcomes[0] == [[2, "04007321", "Müller 1", ""], [3, "04007322", "Flat 2", KEY]]
    assert 25 < sum(isinstance(outcome, list) for outcome in outcomes) < len(FILES) - 25
