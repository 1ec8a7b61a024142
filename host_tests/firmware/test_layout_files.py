"""Layouts on flash: the job stores them, and the decoder reads them without the code tables."""

import asyncio
import builtins
import random
import sys

import pytest

import umbus
from support.replies import reply
from umbus.cache import LAYOUTS
from umbus.read_options import is_repeat
from umbus_logger.formats.telegrams import telegrams_when_ready
from umbus_logger.layouts import files, job, pending
from umbus_logger.store.encoder import pack_readout
from umbus_logger.system.errors import MissingLayoutError
from umbus_tools.bench import decoder as bench
from umbus_tools.deployment import micropython as runtime
from umbus_tools.deployment import sources

FRAMES = [
    reply("04 13 39 30 00 00  42 6C 61 19  01 FD 17 02  05 2B 00 00 C0 3F"),
    reply("04 06 01 00 00 00  04 FF 22 03 01 00 00", maker="KAM", version=0x35, medium=4),
    reply("02 2B 05 00  02 FD 17 10 0C  0F 01 04 00 00 01", maker="LUG", version=4, medium=4),
    reply("02 2B 05 00  0F 01 04 00 00 01", status=0x20, maker="LUG", version=4, medium=4),
    reply("02 2B 05 00  0F 01 04 00 00 01", maker="LUG", version=4, medium=4),
    reply("02 FF D9 00 86 13  81 80 40 2B 01", maker="ABB", version=0x20, medium=2),
    reply("01 2B 01  01 2B 02", maker="PAD", version=1, medium=2),
    reply("02 13 39 30  04 13"),
    reply("", status=0x84, maker="HYD", version=0x20, medium=4),
]


@pytest.fixture
def path(tmp_path, monkeypatch):
    """The file of layouts, which the decoder now depends on."""
    for name in ("source", "most_fields"):
        monkeypatch.setattr(LAYOUTS, name, getattr(LAYOUTS, name))
    monkeypatch.setattr(files, "PATH", str(tmp_path / "layouts.bin"))
    monkeypatch.setattr(files, "unsaved", [])
    monkeypatch.setattr(pending, "wanted", [])
    umbus.forget_layouts()
    files.use_stored_layouts()
    return tmp_path / "layouts.bin"


def run_job():
    asyncio.run(job.LayoutJob(asyncio.Lock()).add(*pending.wanted.pop()))


def add(frame):
    """Has the layout of a frame stored, which must have been missing."""
    umbus.forget_layouts()
    with pytest.raises(MissingLayoutError):
        umbus.decode(frame)
    run_job()


def stored(frame):
    umbus.forget_layouts()
    return umbus.decode(frame)


def page(number, records=12):
    """A telegram whose headers no other number gives."""
    return reply(f"81 {0x80 | number & 127:02X} {number >> 7:02X} 13 01" + "01 2B 05" * records)


@pytest.fixture
def expected():
    return [umbus.decode(frame).to_json() for frame in FRAMES]


def test_a_stored_layout_gives_what_a_fresh_one_gives(expected, path):
    for frame in FRAMES:
        add(frame)
    assert [stored(frame).to_json() for frame in FRAMES] == expected


def test_only_the_write_holds_the_lock(path):
    async def main():
        lock = asyncio.Lock()
        async with lock:
            task = asyncio.create_task(job.LayoutJob(lock).add(*pending.wanted.pop()))
            await asyncio.sleep(0)
            assert not path.exists()
        await task

    with pytest.raises(MissingLayoutError):
        list(umbus.decode_each(FRAMES))
    asyncio.run(main())
    assert stored(FRAMES[0]).keys


def test_damage_only_has_layouts_made_again(expected, path):
    for frame in FRAMES:
        add(frame)
    sound, chance = path.read_bytes(), random.Random(1)
    for _ in range(40):
        at = chance.randrange(len(sound))
        flipped = sound[:at] + bytes([sound[at] ^ 1 << chance.randrange(8)]) + sound[at + 1 :]
        path.write_bytes(chance.choice([flipped, flipped, sound[:at], b""]))
        for frame, text in zip(FRAMES, expected):
            try:
                stored(frame)
            except MissingLayoutError:
                run_job()
            assert stored(frame).to_json() == text


def test_another_build_starts_the_file_anew(path, monkeypatch):
    add(FRAMES[0])
    size = path.stat().st_size
    monkeypatch.setattr(files, "BUILD", 7)
    monkeypatch.setattr(job, "BUILD", 7)
    add(FRAMES[0])
    assert stored(FRAMES[0]).keys and path.stat().st_size == size


def test_the_build_follows_the_library(monkeypatch):
    name, read = "umbus_logger/layouts/build.py", sources.package_sources
    before = sources.generated_sources()[name]
    monkeypatch.setattr(sources, "package_sources", lambda package: read(package) | {"x.py": ""})
    assert sources.generated_sources()[name] != before


@pytest.mark.parametrize("records", [0, 60])
def test_headers_that_never_repeat_do_not_fill_the_flash(path, records):
    for number in range(140 if records == 0 else 40):
        add(page(number, records))
        assert stored(page(number, records)).keys
        assert path.stat().st_size <= 64 * 1024


def test_on_a_full_flash_a_readout_stays_in_ram(path, monkeypatch):
    def refuse_writing(name, mode):
        if mode != "rb":
            raise OSError(28, "full")
        return builtins.open(name, mode)

    monkeypatch.setattr(job, "open", refuse_writing, raising=False)
    for number in range(60):
        add(page(number))
    assert all(stored(page(number)).keys for number in range(44, 60))
    assert sum(len(data) for _, data in files.unsaved) <= 12 * 1024


@pytest.mark.parametrize(("error", "is_on_flash"), [(KeyError, True), (ImportError, False)])
def test_a_failed_analysis_is_not_asked_for_again(path, monkeypatch, error, is_on_flash):
    def fail(_):
        raise error

    monkeypatch.setattr(job.Draft, "add_labels", fail)
    add(reply("02 13 39 30"))
    telegram = stored(reply("02 13 01 00"))
    assert telegram.error == "offset 19: cannot be decoded: " + error.__name__
    assert (telegram.keys, telegram.raw.hex(), telegram.medium) == ((), "02130100", "water")
    assert path.exists() == is_on_flash


def test_a_stream_waits_for_every_layout_of_a_readout(path):
    for number in range(120):  # so that the file starts anew midway
        add(page(number + 100, 0))
    waiting = telegrams_when_ready(pack_readout("5", [page(number) for number in range(20)]), None)
    with pytest.raises(StopIteration) as end:
        while True:
            assert next(waiting) == next(waiting) == b""
            run_job()
    assert [len(telegram.keys) for telegram in end.value.value] == [13] * 20


def test_a_stream_gives_up_on_a_layout_that_never_comes(path):
    with pytest.raises(MissingLayoutError):
        for _ in telegrams_when_ready(pack_readout("5", [page(1)]), None):
            pending.wanted.clear()


def test_the_master_decodes_only_pages_with_the_same_headers(path):
    assert not is_repeat(reply("01 2B 01 01 13 01"), [reply("01 2B 01 41 13 01")], None)
    with pytest.raises(MissingLayoutError):
        is_repeat(reply("01 2B 01 01 13 01"), [reply("01 2B 02 01 13 01")], None)


READING = """
import sys, umbus
from umbus_logger.layouts import files, pending
from umbus_logger.system.errors import MissingLayoutError

files.PATH = sys.argv[1]
files.use_stored_layouts()
for frame in frames:
    try:
        umbus.decode(frame)
    except MissingLayoutError:
        import asyncio
        from umbus_logger.layouts.job import LayoutJob
        asyncio.run(LayoutJob(asyncio.Lock()).add(*pending.wanted.pop()))
for telegram in umbus.decode_each(frames):
    print(*telegram.flags, *telegram.labels(), *telegram.units, *sorted(telegram.details))
    print(b" ".join(list(telegram.keys) + telegram.json_values()).decode())
"""


def test_micropython_reads_without_tables_labels_or_profiles(tmp_path, path, monkeypatch, capsys):
    modules = sources.package_sources("umbus") | sources.package_sources("umbus_logger.layouts")
    modules |= sources.package_sources("umbus_logger.system")
    for name, text in modules.items():
        name = name if name.startswith("umbus/") else "umbus_logger/" + name
        runtime.write_tree(tmp_path, {name: text.encode()})
    script = f"frames = {FRAMES + list(bench.largest_frames())[:2]!r}" + READING
    monkeypatch.setattr(sys, "argv", ["", str(path)])
    exec(script, {})
    shown, on_board = capsys.readouterr().out, str(tmp_path / "board.bin")
    assert runtime.run_script(script, tmp_path, on_board) == shown
    script += "print([name for name in sys.modules if 'analysis' in name or 'meters' in name])"
    assert runtime.run_script(script, tmp_path, on_board) == shown + "[]\n"
