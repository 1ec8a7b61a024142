"""The decoder's speed beside pyMeterBus, with its layouts known and unknown."""

import json
import os
import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import meterbus

import umbus
from umbus_tools.bench import Figure

VENDOR_CASES = Path(__file__).with_name("vendor.json")

_ROUNDS = 30
_MUTATIONS = 200_000
_PROFILE_HEADERS = ("A7320404", "D3100B0D", "8F410204", "5F6A6004", "0D6A010D")
# The shortest records with the longest keys, and then what makes the most of a longer record.
_COSTLY_RECORDS = ("7060", "706F", "716001", "70E068", "70E06D", "70E0" + "AA" * 9 + "2A")


def long_frame(content: bytes) -> bytes:
    """A reply from address 1, from its CI field and data."""
    content = b"\x08\x01" + content
    size = len(content)
    return bytes([0x68, size, size, 0x68, *content, sum(content) % 256, 0x16])


def largest_frames() -> list[bytes]:
    """Frames of 261 bytes that give the most JSON, with no header and under each profile."""
    contents = [b"\x78" + bytes.fromhex(record) * 126 for record in _COSTLY_RECORDS]
    contents.append(b"\x78" + b"".join(bytes([0x70, vif % 0x7B]) for vif in range(126)))
    contents += [bytes.fromhex(f"7278563412{m}01FF0000" + "7060" * 120) for m in _PROFILE_HEADERS]
    return [long_frame(content[:253]) for content in contents]


def mutated_frames(count: int, seed: int) -> Iterator[bytes]:
    """The vendors' frames with bytes changed, added and cut, and length and checksum mended."""
    chance = random.Random(seed)
    contents = [frame[6:-2] for frame in _frames(VENDOR_CASES)]
    for _ in range(count):
        content = bytearray(chance.choice(contents))
        for _ in range(chance.randint(1, 6)):
            start = chance.randrange(len(content))
            content[start : start + chance.randint(0, 2)] = chance.randbytes(chance.randint(0, 2))
        yield long_frame(bytes(content[:253]))


def measure() -> Iterator[Figure]:
    yield from _speed("the five vendors", _frames(VENDOR_CASES))
    if folder := os.environ.get("UMBUS_TELEGRAMS"):
        yield from _speed("real meters", _frames(Path(folder, "real.json")))
    yield _longest_mutation()


def _frames(cases: Path) -> list[bytes]:
    return [bytes.fromhex(case["hex"]) for case in json.loads(cases.read_text("utf-8"))]


def _speed(name: str, frames: list[bytes]) -> Iterator[Figure]:
    """The best of several rounds, taken in turns so that a busy machine slows both alike."""
    theirs, ours, first = [], [], []
    for _ in range(_ROUNDS):
        theirs.append(_microseconds(lambda frame: meterbus.load(frame).to_JSON(), frames))
        first.append(_microseconds(_cold, frames))
        _microseconds(_warm, frames)
        ours.append(_microseconds(_warm, frames))
    ratio = min(theirs) / min(ours)
    yield Figure(
        f"bytes to JSON, {len(frames)} telegrams of {name}",
        f"{min(ours):.0f} µs each, {ratio:.1f} times as fast as pyMeterBus",
        "at least 12 times",
        ratio >= 12,
    )
    yield Figure("the same with no layout known", f"{min(theirs) / min(first):.1f} times")


def _warm(frame: bytes) -> str:
    return umbus.decode(frame).to_json()


def _cold(frame: bytes) -> str:
    umbus.forget_layouts()
    return umbus.decode(frame).to_json()


def _microseconds(convert: Callable[[bytes], str], frames: list[bytes]) -> float:
    started = time.process_time()
    for frame in frames:
        convert(frame)
    return (time.process_time() - started) / len(frames) * 1e6


def _longest_mutation() -> Figure:
    longest_s = 0.0
    for frame in mutated_frames(_MUTATIONS, seed=2):
        started = time.process_time()
        try:
            json.loads(umbus.decode(frame).to_json())
        except umbus.Error:
            pass
        longest_s = max(longest_s, time.process_time() - started)
    return Figure(f"slowest of {_MUTATIONS} mutated frames", f"{longest_s * 1000:.1f} ms")
