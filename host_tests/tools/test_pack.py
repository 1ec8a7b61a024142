"""The pack and its loader, and the manifest that freezes the same modules."""

import json
import runpy
import sys
from pathlib import Path

import pytest

from support.site import logged_readings
from umbus_tools.deployment import bundle, pack, sources
from umbus_tools.deployment.micropython import compile_sources, run_script, write_tree
from umbus_tools.errors import CommandError
from umbus_tools.host.sites import heat_meters

MOUNT = "import sys, umbus_loader\numbus_loader.mount(sys.argv[1])\n"
PRINT_PAGE = """
import json
pieces = []
for number in range(99):
    part = __import__("umbus_logger.web.index_html_%d" % number, None, None, ["PIECES"])
    pieces += part.PIECES
    if part.IS_LAST:
        break
print(json.dumps([piece.hex() for piece in pieces]))
"""


@pytest.fixture
def with_pack(tmp_path):
    def run(content, script, heap=None):
        loader = bundle.board_files("pico-w")[bundle.LOADER]
        write_tree(tmp_path, {"pack": content, bundle.LOADER: loader})
        return run_script(script, tmp_path, str(tmp_path / "pack"), heap=heap)

    return run


def assert_is_the_page(printed):
    pieces = [bytes.fromhex(piece) for piece in json.loads(printed)]
    assert b"".join(pieces) == sources.web_pages()["index.html"] and max(map(len, pieces)) == 512


def test_every_module_is_found_again_and_no_other(with_pack):
    modules = compile_sources({f"a/b/m{number}.py": f"N = {number}" for number in range(20)})
    script = """
for number in list(range(40)) * 2:
    name = "a.b.m%d" % number
    try:
        print(__import__(name, None, None, ["N"]).N)
        del sys.modules[name]
    except ImportError:
        pass
"""
    # What follows the pack's stated length, such as a signature, is not looked at.
    printed = with_pack(pack.build(modules) + b"signature", MOUNT + script)
    assert printed.split() == [str(number) for number in range(20)] * 2


def test_an_alias_loads_any_module_under_one_name(with_pack):
    modules = compile_sources({f"_r{number}.py": f"N = {number}" for number in range(3)})
    script = """
for number in (2, 2, 0, 1):
    umbus_loader.alias = "/_r%d" % number
    print(__import__("_").N)
    del sys.modules["_"]
"""
    assert with_pack(pack.build(modules), MOUNT + script).split() == ["2", "2", "0", "1"]


def test_a_deflated_module_is_whole_or_a_memory_error_in_any_heap(with_pack):
    source = "TEXTS = [%s]" % ", ".join(f"'the text number {number}'" for number in range(200))
    modules = compile_sources({"long.py": source})
    content = pack.build(modules)
    script = """
import gc
def attempt(free_bytes):
    gc.collect()
    ballast = bytearray(largest_bytes - free_bytes)
    try:
        return len(__import__("long").TEXTS)
    except MemoryError:
        return "short"
    finally:
        sys.modules.pop("long", None)
largest_bytes = gc.mem_free()
while True:
    try:
        attempt(0)
        break
    except MemoryError:
        largest_bytes -= 1024
for free_bytes in range(0, 24_000, 200):
    try:
        print(attempt(free_bytes))
    except MemoryError:
        pass
"""
    assert len(content) < len(modules["long.mpy"]) // 2
    assert set(with_pack(content, MOUNT + script, "100k").split()) == {"short", "200"}


def test_the_page_comes_from_the_pack_in_pieces(with_pack):
    assert_is_the_page(with_pack(bundle.board_files("pico-w")[bundle.PACK], MOUNT + PRINT_PAGE))


def test_every_changed_byte_and_every_cut_is_refused(with_pack):
    content = pack.build(compile_sources({"a/b.py": "N = 1"}))
    script = """
import sys, umbus_loader
good = open(sys.argv[1], "rb").read()
for at in range(len(good)):
    for bad in (good[:at], good[:at] + bytes([good[at] ^ 0xFF]) + good[at + 1:]):
        with open(sys.argv[1], "wb") as file:
            file.write(bad)
        try:
            umbus_loader.mount(sys.argv[1])
        except ImportError as error:
            print(error)
"""
    assert with_pack(content, script).count("damaged; run `umbus deploy`") == 2 * len(content)


def test_names_that_the_loader_would_confuse_are_refused():
    with pytest.raises(CommandError, match="rename one"):
        pack.build({"a.mpy": b"M", "a/b.mpy": b"M"})


def test_a_board_with_a_damaged_pack_says_so_and_tries_again(virtual_board):
    board = virtual_board("pico-w", [], None)
    board.install({}, {bundle.PACK: bundle.board_files("pico-w")[bundle.PACK][:-1]})
    board.run(90_000)
    console = board.console.read_text()
    assert "cannot start: /umbus-a.pack is missing or damaged" in console
    assert "Traceback" not in console and board.reports("halt")[0]["cause"] == "reset"


def test_nothing_else_on_the_flash_replaces_a_module_and_boot_py_is_optional(virtual_board):
    board = virtual_board("pico-w", heat_meters(1), None)
    others = dict.fromkeys(("lib/umbus/__init__.py", "umbus_logger.py", "lib/json.py"), b"(")
    board.install({"meters": [1]}, others | {"boot.py": b""})
    board.run(60_000)
    assert logged_readings(board.image)


def test_the_manifest_freezes_the_whole_logger(monkeypatch):
    manifest = Path(__file__).parents[2] / "boards/manifest.py"
    monkeypatch.chdir(manifest.parent)
    monkeypatch.setattr(sys, "path", sys.path[:])
    required, frozen = [], []
    build = {"include": str, "require": required.append}
    runpy.run_path(manifest, build | {"freeze": lambda path, opt: frozen.append(Path(path))})
    names = {path.relative_to(frozen[0]).as_posix() for path in frozen[0].rglob("*.py")}
    packed = bundle.library_files("esp32") | bundle.library_files("rp2")
    modules = {name.removesuffix(".py").removesuffix("/__init__") for name in names}
    folders = {name.rpartition("/")[0] for name in packed} - {"umqtt"}  # each is a package
    assert modules | {"umqtt/simple"} == folders | {
        name.removesuffix(".mpy").removesuffix("/__init__") for name in packed
    }
    assert len({name.replace("/", "_") for name in names}) == len(names)  # the build's C names
    assert "umqtt.simple" in required
    assert "PIECES = (b" in (frozen[0] / "umbus_logger/web/index_html_0.py").read_text()
