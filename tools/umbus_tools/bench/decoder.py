"""The decoder's speed beside pyMeterBus, its size as .mpy, and the heap that it needs."""

import json
import os
import random
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import meterbus
import mpy_cross

import umbus
from umbus import cpython
from umbus.meters import profile
from umbus_tools.bench import Figure
from umbus_tools.deployment import micropython
from umbus_tools.errors import CommandError

VENDOR_CASES = Path(__file__).with_name("vendor.json")
# All that a board can load to decode, the profiles aside.
MODULES = "__init__ errors header records security telegram values vif meters/__init__".split()
MOST_MPY_BYTES = 16 * 1024
HEAP_KIB = 96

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


def mpy_bytes(*options: str) -> int:
    """The size of MODULES from mpy-cross with these options."""
    folder = micropython.package_folder("umbus")
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "module.mpy")
        total = 0
        for name in MODULES:
            arguments = ["-s", f"umbus/{name}.py", "-o", str(output), f"{folder}/{name}.py"]
            subprocess.run([mpy_cross.mpy_cross, *options, *arguments], check=True)
            total += output.stat().st_size
    return total


def measure() -> Iterator[Figure]:
    yield from _speed("the five vendors", _frames(VENDOR_CASES))
    if folder := os.environ.get("UMBUS_TELEGRAMS"):
        yield from _speed("real meters", _frames(Path(folder, "real.json")))

    shipped = micropython.compile_package("umbus")
    size = sum(len(shipped[f"umbus/{name}.mpy"]) for name in MODULES)
    target = f"at most {MOST_MPY_BYTES}"
    yield Figure(
        ".mpy as deployed, without profiles", f"{size} bytes", target, size <= MOST_MPY_BYTES
    )
    yield Figure("the same with line numbers", f"{mpy_bytes()} bytes")
    profiles = sum(len(mpy) for name, mpy in shipped.items() if "/meters/" in name)
    yield Figure(
        "the five profiles", f"{profiles - len(shipped['umbus/meters/__init__.mpy'])} bytes"
    )

    with tempfile.TemporaryDirectory() as scratch:
        micropython.write_tree(Path(scratch), shipped)
        yield from _heap(Path(scratch))
    yield _longest_mutation()


def _frames(cases: Path) -> list[bytes]:
    return [bytes.fromhex(case["hex"]) for case in json.loads(cases.read_text("utf-8"))]


def _speed(name: str, frames: list[bytes]) -> Iterator[Figure]:
    """The best of several rounds, taken in turns so that a busy machine slows both alike."""
    theirs, ours, first = [], [], []
    for _ in range(_ROUNDS):
        theirs.append(_microseconds(lambda frame: meterbus.load(frame).to_JSON(), frames))
        cpython._description.cache_clear()
        profile._true_name.cache_clear()  # type: ignore[attr-defined]
        first.append(_microseconds(lambda frame: umbus.decode(frame).to_json(), frames))
        ours.append(_microseconds(lambda frame: umbus.decode(frame).to_json(), frames))
    ratio = min(theirs) / min(ours)
    yield Figure(
        f"bytes to JSON, {len(frames)} telegrams of {name}",
        f"{min(ours):.0f} µs each, {ratio:.1f} times as fast as pyMeterBus",
        "at least 4 times",
        ratio >= 4,
    )
    yield Figure("the same from empty caches", f"{min(theirs) / min(first):.1f} times")


def _microseconds(convert: Callable[[bytes], str], frames: list[bytes]) -> float:
    started = time.process_time()
    for frame in frames:
        convert(frame)
    return (time.process_time() - started) / len(frames) * 1e6


def _heap(library: Path) -> Iterator[Figure]:
    def fits(frame: bytes, heap_kib: int) -> bool:
        script = f"import umbus\numbus.decode({frame!r}).to_json()"
        try:
            micropython.run_script(script, library, heap=f"{heap_kib}k")
        except CommandError:
            return False
        return True

    heap_kib = 64
    for frame in largest_frames():
        while not fits(frame, heap_kib) and heap_kib < 4 * HEAP_KIB:
            heap_kib += 2
    target = f"at most {HEAP_KIB} KiB"
    yield Figure(
        "heap for the costliest 261 bytes", f"{heap_kib} KiB", target, heap_kib <= HEAP_KIB
    )

    report = "gc.collect(); print((gc.mem_alloc() - before) // 1024)"
    script = f"import gc; gc.collect(); before = gc.mem_alloc(); import umbus; {report}\n"
    script += f"umbus.meters.find_profile('LUG'); {report}"
    alone, with_profile = micropython.run_script(script, library).split()
    yield Figure("resident", f"{alone} KiB; {with_profile} KiB with the largest profile")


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
