"""Frames for the decoder's tests, built from hex."""

import json
from decimal import Decimal

import umbus
from umbus_tools.bench.decoder import long_frame


def reply(records="", maker="ACM", version=1, medium=7, status=0, configuration="00 00"):
    """A CI 72 reply of meter 12345678 with access number 42."""
    code = sum((ord(letter) - 64) << shift for letter, shift in zip(maker, (10, 5, 0)))
    header = b"\x78\x56\x34\x12" + code.to_bytes(2, "little") + bytes([version, medium, 42, status])
    return long_frame(b"\x72" + header + bytes.fromhex(configuration + records))


def decode_content(content):
    """The telegram of a CI field and its data."""
    return umbus.decode(long_frame(bytes.fromhex(content)))


def only_record(record, **header):
    """One record, which must leave the record after it unharmed."""
    first, second = umbus.decode(reply(record + "01 FD 64 07", **header)).records
    assert second.value_text() == "7"
    return first


def parse_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_float=Decimal, parse_constant=refuse)


# For scripts that meet thousands of layouts: a board would load the analysis anew for each.
KEEPING_TABLES = """
import umbus.decoding.flags, umbus.decoding.record
umbus.cache.HAS_ROOM = True
"""


def json_under_micropython(micropython, folder, frames, key=None, prelude="", **options):
    """Each frame's JSON, or the text of its error."""
    path = folder / "frames.hex"
    path.write_text("".join(frame.hex() + "\n" for frame in frames))
    script = f"""
import umbus
with open({str(path)!r}) as lines:
    for line in lines:
        try:
            print(umbus.decode(bytes.fromhex(line.strip()), {key!r}).to_json())
        except umbus.Error as error:
            print(error)
"""
    return micropython(prelude + script, **options).split("\n")[:-1]
