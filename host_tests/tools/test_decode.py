"""`umbus decode`, and how it finds frames in what it is given."""

import io
import json
import tracemalloc

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

import umbus
from support.replies import reply
from umbus_tools.bench.decoder import long_frame, mutated_frames
from umbus_tools.cli import main
from umbus_tools.commissioning.captures import read_capture
from umbus_tools.commissioning.explain import explain

FIRST = reply("02 13 39 30  04 6D 32 14 7A 18")
SECOND = reply("01 5B 15")
REQUEST = bytes.fromhex("10 5B 01 5C 16")


def pieces(content):
    content = content.encode() if isinstance(content, str) else content
    return list(read_capture(io.BufferedReader(io.BytesIO(content))))


def frames(content):
    return [piece.frame for piece in pieces(content)]


def wrap(text, width):
    return "\n".join(text[start : start + width] for start in range(0, len(text), width))


@pytest.fixture
def decode(capsys):
    def run(*arguments):
        status = main(["decode", *map(str, arguments)])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "spell",
    [
        lambda frame: frame.hex(),
        lambda frame: "\t" + frame.hex(" ").upper() + "  # meter 5: décembre",
        lambda frame: frame.hex(":") + " // cafe",
        lambda frame: frame.hex("-") + " ; the meter",
        lambda frame: frame.hex(";") + ";;",
        lambda frame: '"' + frame.hex(",") + '",',
        lambda frame: frame.hex(" ").replace(" ", "\u00a0"),
        lambda frame: "0x" + frame.hex(),
        lambda frame: "{" + ", ".join(f"0x{byte:X}" for byte in frame) + "}; /* reply */",
        lambda frame: " ".join(f"{byte:02X}h" for byte in frame),
        lambda frame: "".join(f"\\x{byte:02x}" for byte in frame),
        lambda frame: repr(frame),
        lambda frame: f"\x1b[1;32m{frame.hex()}\x1b[0m",
        lambda frame: wrap(frame.hex(" "), 24).replace("\n", "\n\n# more\n"),
        lambda frame: wrap(frame.hex(), 2),
        lambda frame: wrap(frame.hex(), 15),
    ],
)
def test_hex_as_people_paste_it(spell):
    expected = [REQUEST, FIRST, b"\xe5", SECOND]
    assert frames("\n\n".join(map(spell, expected))) == expected


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, newline):
    text = newline.join(["# Wärme på taket", FIRST.hex(" "), SECOND.hex()])
    assert frames(text.encode(encoding)) == [FIRST, SECOND]


@pytest.mark.parametrize("width", [10, 60, 1000])
def test_frames_that_share_lines(width):
    expected = [REQUEST, FIRST, b"\xe5", SECOND, FIRST]
    assert frames(wrap(b"".join(expected).hex(), width)) == expected


@pytest.mark.parametrize("after", [SECOND, REQUEST, b"\xe5"])
@pytest.mark.parametrize("bad", [FIRST[:2], FIRST[:3], FIRST[:9], FIRST[:-1], FIRST + b"\0", b"\0"])
def test_a_bad_line_does_not_swallow_the_next(bad, after):
    assert frames(f"{bad.hex()}\n{after.hex()}\n{FIRST.hex()}") == [bad, after, FIRST]


def test_a_binary_capture_with_noise():
    parts = [b"\0\xfd", REQUEST, FIRST, b"\xe5", FIRST[:12], SECOND, FIRST[:5]]
    found = pieces(b"".join(parts))
    assert [piece.frame for piece in found] == parts
    assert found[2].where == "byte 7"
    assert frames(b"\xe5") == [b"\xe5"]


@pytest.mark.parametrize("unit", [FIRST.hex().encode() + b"\n", FIRST], ids=["hex", "binary"])
def test_memory_does_not_grow_with_the_file(unit, tmp_path):
    path = tmp_path / "capture"
    path.write_bytes(unit * 5000)
    tracemalloc.start()
    with path.open("rb") as stream:
        count = sum(piece.frame == FIRST for piece in read_capture(stream))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 5000
    assert peak < path.stat().st_size / 3


def test_json_has_an_error_in_a_bad_telegrams_place(umbus_command):
    lines = [FIRST.hex(), FIRST[:-5].hex(), "68 zz", "685", SECOND.hex()]
    result = umbus_command("decode", "--json", "-", input="\n".join(lines))
    found = result.stdout.splitlines()
    assert (result.returncode, result.stderr) == (1, "")
    assert [found[0], found[4]] == [umbus.decode(frame).to_json() for frame in (FIRST, SECOND)]
    assert [json.loads(line) for line in found[1:4]] == [
        {"error": "offset 1: length says 25 bytes, 20 follow", "where": "line 2"},
        {"error": "expected hex, found 'zz'; a comment starts with #", "where": "line 3"},
        {"error": "expected two hex digits a byte, found 3 digits", "where": "line 4"},
    ]


@pytest.mark.parametrize("arguments", [[FIRST.hex(" ")], FIRST.hex(" ").split()])
def test_the_table(decode, arguments):
    status, out, err = decode(*arguments)
    assert (status, err) == (0, "")
    assert out.startswith("id 12345678, ACM, version 1, water, access number 42, status 00\n")
    assert ["volume", "12.345", "m³", "Volume"] in [line.split() for line in out.splitlines()]


@pytest.mark.parametrize("options", [[], ["--explain"]])
def test_meter_text_is_neither_markup_nor_escapes(decode, options):
    text = b"[red]\x1b[2J:smile:"[::-1].hex()
    _, out, _ = decode(*options, reply(f"0D 7C 10 {text} 10 {text}").hex())
    assert "[red]\\x1b[2J:smile:" in out
    assert "\x1b" not in out


def test_explain(decode):
    _, out, _ = decode("--explain", FIRST.hex())
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert "11 6D 04 manufacturer ACM" in rows
    assert "20 13 VIF: volume, in steps of 0.001 m³" in rows
    assert "21 39 30 = volume: 12.345 m³" in rows


def test_explain_shows_each_byte_once():
    contents = ["70 08", "71 01", "73" + "01" * 16, "73 01", "A0 2F", "78 2F 02 93 FC 01 00 00 2F"]
    others = [b"\xe5", REQUEST, *(long_frame(bytes.fromhex(content)) for content in contents)]
    for frame in [*others, *mutated_frames(1500, seed=5)]:
        assert b"".join(data for data, _ in explain(frame, umbus.decode(frame))) == frame


def test_a_key(decode):
    vector = bytes.fromhex("6D04 78563412 01 07" + "2A" * 8)
    cipher = Cipher(algorithms.AES(b"\xab" * 16), modes.CBC(vector)).encryptor()
    body = cipher.update(bytes.fromhex("2F2F 02133930" + "2F" * 10))
    frame = reply(body.hex(), configuration="10 05").hex()
    for options in ([], ["--json"], ["--explain"]):
        _, out, _ = decode(*options, "--key", "AB" * 16, frame)
        assert "12.345" in out and "ABAB" not in out.replace(" ", "").upper()
    assert "needs a 16-byte key" in decode(frame)[1]
    assert decode("--key", "AB" * 15, frame) == (2, "", "umbus: --key takes 32 hex digits\n")


def test_files(decode, tmp_path):
    (tmp_path / "a").write_text(FIRST.hex())
    (tmp_path / "b").write_bytes(FIRST[:-1])
    (tmp_path / "empty").write_text("# nothing\n")
    status, out, err = decode(tmp_path / "a", tmp_path / "b")
    assert (status, "12.345" in out) == (1, True)
    assert err == f"umbus: {tmp_path / 'b'}, byte 0: offset 1: length says 25 bytes, 24 follow\n"
    assert decode("missing.hex") == (2, "", "umbus: missing.hex: no such file\n")
    assert "no telegram in the input" in decode(tmp_path / "empty")[2]
    assert "Is a directory" in decode(tmp_path)[2]
