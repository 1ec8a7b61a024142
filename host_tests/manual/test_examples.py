"""Follows each page as its reader would: saves the files that it shows, and enters its commands.

The bus is simulated, on a virtual clock. A board that a command reads holds two flats' books.
"""

import argparse
import contextlib
import importlib
import io
import json
import re
import sys
from pathlib import Path

import pytest

import umbus
from support.books import Store, exported, kwh
from support.certificates import certificate
from support.manual import PAGES, ROOT, Block, blocks, commands, is_shown_as
from umbus import meters, models
from umbus_tools import cli
from umbus_tools.cli import deploy, simulate
from umbus_tools.configuration import flats
from umbus_tools.deployment import flash_image, site_config
from umbus_tools.simulator import Bus, VirtualLine, demo_meters, serve
from umbus_tools.virtual_board.usb import plugged_in

# The demo and updates have tests of their own, and take too long to run twice.
ONLY_PARSED = ("demo", "update")
MONTH_ENDS = ("2027-01-01T00:00", "2027-02-01T00:00", "2027-03-01T00:00", "2027-03-02T00:00")
FLATS_KWH = {"Flat 1": (550, 1000, 1400, 1410), "Flat 2": (1900, 2300, 2650, 2660)}


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    """The flash image of the board that is plugged in."""
    entries = [{"address": at, "name": name} for at, name in enumerate(FLATS_KWH, 1)]
    store = Store(tmp_path_factory.mktemp("books"), entries)
    for when, *counters in zip(MONTH_ENDS, *FLATS_KWH.values()):
        for at, counter in enumerate(counters, 1):
            store.add(when, kwh(counter), address=str(at), id=11110000 + at)
    return store.image()


@pytest.fixture
def reader(tmp_path, monkeypatch, books, virtual_board, umbus_command):
    desk = tmp_path / "desk"
    desk.mkdir()
    monkeypatch.chdir(desk)
    monkeypatch.setenv("LC_ALL", "C.UTF-8")  # in a German one, `umbus export` adds a warning
    certificate(desk, "logger", certificate(desk, "ca"))
    (desk / "flash.img").write_bytes(books.read_bytes())
    for block in blocks(ROOT / "docs/set-up.md"):  # other pages go on from there
        if block.name:
            (desk / block.name).write_text(block.text, "utf-8")
    for command in ("export", "backup"):
        fetch = f"umbus_tools.cli.{command}._fetch"
        monkeypatch.setattr(fetch, lambda *_: flash_image.read_files(books))
    return Reader(monkeypatch, virtual_board, umbus_command)


class Reader:
    def __init__(self, monkeypatch, virtual_board, umbus_command):
        self._patch = monkeypatch.setattr
        self._monkeypatch = monkeypatch
        self._virtual_board = virtual_board
        self._umbus_command = umbus_command
        self._connect(Bus(demo_meters()))

    def follow(self, block):
        if block.language == "json" and block.name != "output":
            self._check_configuration(block.text)
        if block.name.startswith("lib/"):
            self._add_to_library(block)
        elif block.name not in ("", "output"):
            Path(block.name).write_text(block.text, "utf-8")
        for words, shown in commands(block):
            if words[0] == "umbus":
                self._enter(words[1:], shown)

    def _check_configuration(self, text):
        json.loads(text)  # the PC forgives more than a board
        Path("shown.json").write_text(text, "utf-8")
        assert site_config.load(Path("shown.json")).warnings("pico-w") == []

    def _add_to_library(self, block):
        """As if the file were in the checkout, and the next command a new process."""
        name = Path(block.name).stem
        if name == "models":
            self._patch(models, "MODELS", models.MODELS + block.text)
        else:
            Path(f"{name}.py").write_text(block.text, "utf-8")
            self._patch(meters, "__path__", [*meters.__path__, str(Path.cwd())])
            for imported, key in ((sys.modules, f"umbus.meters.{name}"), (vars(meters), name)):
                self._monkeypatch.setitem(imported, key, None)  # so that it goes after the test
                del imported[key]
        umbus.forget_layouts()

    def _connect(self, bus):
        self._line = line = VirtualLine(bus)
        session = "umbus_tools.commissioning.session"
        self._patch(f"{session}.open_line", lambda *_: contextlib.nullcontext(line))
        self._patch(f"{session}.Clock", lambda: line)

    def _enter(self, words, shown):
        args = parsed(words)
        if words[0] == "simulate":
            self._connect(Bus(simulate._meters(args), args.echo))
        elif words[0] == "deploy" and shown is None:
            read_files_to_deploy(args)
        elif words[0] not in ONLY_PARSED:
            self._line.now_us += 5_000_000  # the time it takes to type
            run = {"deploy": self._deploy, "run": self._run}.get(words[0], run_here)
            status, printed = run(words)
            is_complaint = bool(shown) and shown[0].startswith(("umbus: ", '{"error"'))
            assert bool(status) == is_complaint, f"umbus {' '.join(words)}\n{printed}"
            assert shown is None or is_shown_as(printed, shown), f"it prints:\n{printed}"
            assert self._line.bus.violations == []

    def _deploy(self, words):
        with plugged_in(self._virtual_board("pico-w", [], None), speed=3) as port:
            return run_here([*words, "--device", str(port)])

    def _run(self, words):
        Path("flash.img").unlink()
        with serve(Bus(demo_meters()), instant=True) as served:
            done = self._umbus_command(*(re.sub("socket://.*", served.url, each) for each in words))
        return done.returncode, done.stdout + done.stderr


def parsed(words):
    """Stricter than the command itself, which takes an option's first letters for it."""
    parser = argparse.ArgumentParser(prog=f"umbus {words[0]}", allow_abbrev=False)
    assert words[0] in cli._COMMANDS
    importlib.import_module(f"umbus_tools.cli.{words[0].replace('-', '_')}").add_arguments(parser)
    return parser.parse_args(words[1:])


def run_here(words):
    printed = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        return cli.main(words), printed.buffer.getvalue().decode()


def read_files_to_deploy(args):
    """One deployment to a virtual board is enough: the others stop short of the board."""
    site, _ = deploy._read_settings(args)
    if args.flats:
        flats.merge(flats.read(args.flats), site.document.get("meters", []) if site else [], {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_can_be_followed(page, reader):
    for block in blocks(page):
        reader.follow(block)


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("sh", "umbus fetch 5"),
        ("sh", "umbus read 5 --port COM4 --slow"),
        ("sh", "umbus read 5 --port COM4 --reply 500"),
        ("sh", "umbus read 77 --port COM4"),
        ("sh", "umbus deploy --flats missing.csv"),
        ("console", "$ umbus read 6 --port COM4\nid 70112346, …\n…"),
        ("console", "$ umbus read 6 --port COM4\nid 70112345, …"),
        ("json", '{"batery": true}'),
        ("json", '{"home_assistant": true}'),
    ],
)
def test_a_wrong_example_is_noticed(language, text, reader):
    with pytest.raises((AssertionError, SystemExit, cli.CommandError, OSError)):
        reader.follow(Block(language, "", text))


def test_the_sample_messages_have_the_real_fields(books):
    def first_sample(page):
        samples = [block for block in blocks(ROOT / page) if block.name == "output"]
        return json.loads(samples[0].text)

    assert list(first_sample("docs/mqtt.md")) == list(exported(books)[0])
    frame = bytes.fromhex(commands(blocks(ROOT / "docs/decoder.md")[0])[0].words[-1])
    assert [first_sample("docs/decoder.md")] == json.loads(umbus.decode(frame).to_json())["records"]


def test_the_library_example_prints_what_its_comment_says(capsys):
    [example, loop] = [b.text for b in blocks(ROOT / "docs/decoder.md") if b.language == "python"]
    names = {}
    exec(example, names)
    exec(loop, names | {"frames": [names["frame"]]})
    assert capsys.readouterr().out.splitlines() == re.findall("  # (.*)", example + loop)
