import sys

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

import umbus
from support.replies import decode_content, json_under_micropython, parse_json, reply
from umbus.records import more_records_follow

KEY = bytes(range(0x10, 0x20))
# Manufacturer KAM, id 12345678, version 1, water, and the access number eight times.
VECTOR = bytes.fromhex("2D2C 78563412 01 07" + "2A" * 8)
PLAIN = "2F 2F 02 13 39 30" + "2F" * 26


def encrypted(configuration="20 05", tail=""):
    ciphertext = (
        Cipher(algorithms.AES(KEY), modes.CBC(VECTOR)).encryptor().update(bytes.fromhex(PLAIN))
    )
    return reply(ciphertext.hex() + tail, maker="KAM", configuration=configuration)


@pytest.mark.parametrize("configuration", ["20 05", "F0 05", "24 A5"])
def test_mode_5_on_both_interpreters(configuration, micropython, tmp_path):
    frame = encrypted(configuration, tail="01 5B 15 1F")
    telegram = umbus.decode(frame, KEY)
    assert [record.value_text() for record in telegram.records] == ["12.345", "21"]
    assert more_records_follow(frame, KEY)
    assert json_under_micropython(micropython, tmp_path, [frame], KEY) == [telegram.to_json()]


@pytest.mark.parametrize(
    "configuration, key, reason",
    [
        ("20 05", None, "encrypted: needs a 16-byte key"),
        ("20 05", KEY[:8], "encrypted: needs a 16-byte key"),
        ("20 05", bytes(16), "encrypted: wrong key"),
        ("20 07", KEY, "encrypted in unsupported mode 7"),
        ("20 02", KEY, "encrypted in unsupported mode 2"),
    ],
)
def test_what_cannot_be_decrypted_is_kept_raw(configuration, key, reason):
    frame = encrypted(configuration)
    found = parse_json(umbus.decode(frame, key).to_json())
    assert (found["id"], found["records"], found["error"]) == ("12345678", [], reason)
    assert found["raw"] == frame[19:-2].hex().upper()


def test_ciphertext_that_looks_like_records_gives_no_values():
    telegram = umbus.decode(reply("02 13 39 30" * 4, configuration="10 05"))
    assert (telegram.records, telegram.error) == ([], "encrypted: needs a 16-byte key")


def test_missing_blocks_or_address():
    assert (
        umbus.decode(reply("FF" * 16, configuration="20 05"), KEY).error
        == "encrypted, and incomplete"
    )
    assert decode_content("7A 2A 00 10 05" + "FF" * 16).error == "encrypted, and incomplete"


@pytest.mark.parametrize("configuration", ["FF FF", "27 B6", "34 00", "00 05", "80 05"])
def test_junk_in_the_signature_is_not_encryption(configuration):
    telegram = umbus.decode(reply("02 13 39 30" * 5, configuration=configuration), KEY)
    assert (telegram.error, telegram.records[0].value_text()) == (None, "12.345")


def test_a_gateway_has_decrypted_it_already():
    assert umbus.decode(reply(PLAIN, configuration="20 05")).records[0].value_text() == "12.345"


def test_without_the_optional_package(monkeypatch):
    frame = encrypted()
    monkeypatch.setitem(sys.modules, "cryptography.hazmat.primitives.ciphers", None)
    assert umbus.decode(frame, KEY).error == "encrypted: needs the package cryptography"
