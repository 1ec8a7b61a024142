"""Makes the unix port into a board, and runs the boot.py and main.py on its flash."""

import asyncio
import gc
import os
import sys

import board_heap
import board_machine
import board_network
import board_time
import board_tls
import host
import vfs
import world

# asyncio's queue stamps a task that is ready at once with the real ticks; ours must be later.
_AHEAD_MS = 1 << 50
_HEAP_EVERY_MS = 6 * 3600 * 1000
_ERASE = 6


class _Flash(host.ImageFile):
    def writeblocks(self, block: int, buffer: bytes, offset: int = 0) -> None:
        uart = board_machine.uart
        # With a keyboard attached, the reply may be one that Ctrl-C has given up.
        if (
            uart
            and uart.arriving
            and uart.arriving[0][0] > world.now_ms
            and not world.setup["speed"]
        ):
            world.trap("the flash was written while a reply was arriving")
        if world.setup["keeps_journal"]:
            world.tell("program", block=block, offset=offset, data=buffer.hex())
        super().writeblocks(block, buffer, offset)

    def ioctl(self, operation: int, argument: int) -> int:
        if operation == _ERASE:
            world.tell("erase", block=argument)
            if world.setup["keeps_journal"]:
                super().writeblocks(argument, b"\xff" * host.BLOCK_BYTES)
        return super().ioctl(operation, argument)


class _Os:
    machine = world.setup["machine"]

    def uname(self) -> "_Os":
        return self

    def __getattr__(self, name: str) -> object:
        return getattr(os, name)


class _HeapGauge:
    due_ms = world.now_ms + _HEAP_EVERY_MS + 450_000  # between two polls

    def fire(self) -> None:
        self.due_ms += _HEAP_EVERY_MS
        gc.collect()
        world.tell("heap", used_bytes=gc.mem_alloc())


class _Pause:
    due_ms = world.setup["pause_ms"]
    is_hard = True

    def fire(self) -> None:
        self.due_ms, world.setup["stop_ms"] = world.ask("pause")


def _use_virtual_time() -> None:
    queue = asyncio.core._io_queue
    look_at_sockets = queue.wait_io_event

    def wait(duration_ms: int) -> None:
        if queue.map:
            look_at_sockets(0)
        if duration_ms > 0:
            world.advance(min(duration_ms, 50) if world.setup["speed"] else duration_ms)

    queue.wait_io_event = wait
    asyncio.core.ticks = lambda: world.now_ms + _AHEAD_MS


def _become_a_board() -> None:
    _use_virtual_time()
    world.timers.extend((_HeapGauge(), _Pause()))
    host.mount(_Flash(world.setup["image"]), 32 if world.is_esp32 else 256)
    sys.path[:] = ["", ".frozen", "/lib"]
    for name in [name for name in sys.modules if name.startswith("umbus")]:
        del sys.modules[name]
    sys.modules.update(
        time=board_time,
        machine=board_machine,
        network=board_network,
        socket=board_network,
        tls=board_tls,
        os=_Os(),
    )
    if world.is_esp32:
        sys.modules.update(esp32=board_machine, gc=board_heap.Gc())


def _interrupt_import(name: str) -> None:
    """Has Ctrl-C strike once, while the importer asks the pack's loader for this module."""
    pack_class = [type(each) for each, at in vfs.mount() if at == "/pack"][0]
    stat, wanted = pack_class.stat, "/" + name.replace(".", "/") + ".mpy"

    def interrupted(pack: object, path: str) -> tuple:
        if path == wanted:
            pack_class.stat = stat
            raise KeyboardInterrupt
        return stat(pack, path)

    pack_class.stat = interrupted


def _run_file(name: str, names: dict) -> None:
    if name in os.listdir("/"):
        with open("/" + name) as source:
            names["__name__"] = "__main__"
            exec(source.read(), names)


def run_main() -> None:
    try:
        _become_a_board()
        world.tell("main")
        _run_file("boot.py", {})
        if world.setup["interrupted_import"] and world.setup["reset_cause"] == "power_on":
            _interrupt_import(world.setup["interrupted_import"])
        exec(world.setup["prelude"], {})
        _run_file("main.py", world.main_globals)
    except (Exception, KeyboardInterrupt) as error:
        sys.print_exception(error)
    world.tell("prompt")
