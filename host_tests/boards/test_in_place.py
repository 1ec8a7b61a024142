"""Code that runs from the pack on flash. Here the flash is a buffer, under real littlefs."""

import json
import random

import pytest

from support.replies import reply
from umbus_tools.deployment import bundle, flash_image
from umbus_tools.deployment.micropython import compile_module, run_script, write_tree
from umbus_tools.deployment.sources import package_folder

START = """
import gc, json, sys, vfs, in_place, umbus_loader
with open(sys.argv[1], "rb") as file:
    flash = bytearray(file.read())
class Device:
    def readblocks(self, block, buffer, offset=0):
        buffer[:] = memoryview(flash)[block * 4096 + offset :][: len(buffer)]
    def ioctl(self, request, argument):
        return {4: len(flash) // 4096, 5: 4096}.get(request, 0)
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(Device(), progsize=256), "/")
"""
MOVE = f"""
umbus_loader.mount()
import umbus, umbus.uart, umbus_logger.store.log
def used():
    gc.collect()
    return gc.mem_alloc()
before = used()
%s
names = [name for name in sys.modules if name.startswith(("umbus.", "umbus_logger"))]
in_place.run_in_place(names, flash)
freed = before - used()
rubbish = [b"\\xff" * size for size in range(16, 400, 8) for _ in range(40)]
[telegram] = umbus.decode_each([{reply("0C 04 67 45 23 01")!r}])
print(json.dumps([freed, telegram.records[0].value_text()]))
"""


@pytest.fixture
def on_flash(tmp_path):
    def run(script, files):
        flash_image.create(tmp_path / "flash.img", files, 212)
        source = package_folder("umbus_boards") / "in_place.py"
        modules = {"in_place.mpy": compile_module(source, "in_place.py")}
        write_tree(tmp_path, modules | {bundle.LOADER: bundle.board_files("pico-w")[bundle.LOADER]})
        return run_script(START + script, tmp_path, str(tmp_path / "flash.img"), heap="4m")

    return run


def test_the_decoder_works_from_flash_and_frees_its_copy(on_flash):
    freed_bytes, value = json.loads(on_flash(MOVE % "", bundle.board_files("pico-w")))
    assert freed_bytes > 5000 and value == "12345.67"


def test_code_that_differs_from_the_flash_stays_in_the_heap(on_flash):
    # As if the blocks were found wrongly: the pack reads well, and other bytes lie there.
    shift = "in_place._locate = lambda at, locate=in_place._locate: locate(max(at - 4096, 0))"
    freed_bytes, value = json.loads(on_flash(MOVE % shift, bundle.board_files("pico-w")))
    assert freed_bytes < 500 and value == "12345.67"


@pytest.mark.parametrize("packed", [[], ["umbus.decoding.values", "umbus.uart"]])
def test_modules_that_are_frozen_above_a_deployed_pack_are_left_alone(on_flash, packed):
    """The unix port's own frozen asyncio stands for an image that has umbus frozen in."""
    script = f"""
umbus_loader.mount()
names = ["asyncio", "asyncio.core"] + {packed}
for name in names:
    __import__(name)
gc.collect()
before = gc.mem_alloc()
in_place.run_in_place(names, flash)
gc.collect()
print(before - gc.mem_alloc(), sys.modules["asyncio"].__file__)
"""
    freed_bytes, path = on_flash(script, bundle.board_files("pico-w")).split()
    assert (int(freed_bytes) > 500) == bool(packed) and not path.startswith("/pack")


@pytest.mark.parametrize("size", [4096, 4097, 8188, 8189, 300_001])
def test_each_byte_of_a_file_is_found_in_the_flash(on_flash, size):
    script = """
mapped, content = in_place._MappedFile(flash, "/file"), open("/file", "rb").read()
parts = [(at, mapped.part(at, 7)) for at in range(0, len(content) - 7, 5 + len(content) // 3000)]
assert all(content[at : at + 7] == part for at, part in parts if part)
print(sum(not part for _, part in parts))
"""
    files = {"first": bytes(9000), "file": random.Random(size).randbytes(size)}
    assert int(on_flash(script, files)) <= 2 * (size // 4096)  # those across a block's end
