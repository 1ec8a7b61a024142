"""Makes a board of a PC, under MicroPython's unix port.

`umbus run` starts this process, and relays its bytes to the bus and back.
"""

import gc
import os
import socket
import sys
import time

import vfs

from umbus.uart import Clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

RESTART_STATUS = 75
BLOCK_BYTES = 4096
_PROGRAM_BYTES = 256  # as on a Pico
_BLOCK_COUNT, _BLOCK_SIZE = 4, 5  # a block device's ioctl operations


class ImageFile:
    """A block device in a file of the PC."""

    def __init__(self, path: str) -> None:
        self._file = open(path, "r+b")
        self._blocks = os.stat(path)[6] // BLOCK_BYTES

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self._file.seek(block * BLOCK_BYTES + offset)
        self._file.readinto(buffer)

    def writeblocks(self, block: int, buffer: bytes, offset: int = 0) -> None:
        self._file.seek(block * BLOCK_BYTES + offset)
        self._file.write(buffer)

    def ioctl(self, operation: int, argument: int) -> int:
        return {_BLOCK_COUNT: self._blocks, _BLOCK_SIZE: BLOCK_BYTES}.get(operation, 0)


def mount(device: "Any", program_bytes: int = _PROGRAM_BYTES) -> None:
    """Puts littlefs in the place of the PC's own files, which are out of reach from then on."""
    flash = vfs.VfsLfs2(device, progsize=program_bytes)  # type: ignore[abstract]
    vfs.umount("/")
    vfs.mount(flash, "/")


class _RelayedLine:
    """Reaches the bus through a pipe to `umbus run`.

    Each message has a letter, a number, and any data. W writes so many bytes. E and N set a baud
    rate, with and without parity.
    """

    def __init__(self, descriptor: int, latency_ms: int) -> None:
        self.latency_ms = latency_ms
        self._pipe = open(descriptor, "r+b")

    def write(self, data: bytes) -> None:
        self._send(b"W", len(data), data)

    def read(self) -> bytes:
        return self._pipe.read(300) or b""

    def configure(self, baud: int, parity: bool = True) -> None:
        self._send(b"E" if parity else b"N", baud, b"")

    def _send(self, kind: bytes, number: int, data: bytes) -> None:
        try:
            self._pipe.write(kind + number.to_bytes(2, "big") + data)
        except OSError:
            raise KeyboardInterrupt  # `umbus run` was killed


class Port:
    name = "host"
    listen_host = "127.0.0.1"
    web_port = 8080
    wifi: "Any" = None
    radio_refusal = tls_refusal = ""
    tls_buffer_bytes: tuple[int, ...] = ()

    def __init__(self, image: str, line_descriptor: int, latency_ms: int) -> None:
        """Mounts the flash image, and copies the files in `lib/flash` onto it.

        The folder `lib` is in the working folder, and also holds the modules.
        """
        self.line = _RelayedLine(line_descriptor, latency_ms)
        self.clock = Clock()
        self._lifeline = open(0, "rb")
        modules = vfs.VfsPosix(os.getcwd() + "/lib")  # type: ignore[attr-defined]
        mount(ImageFile(image))
        vfs.mount(modules, "/lib", readonly=True)
        os.chdir("/")
        for name in os.listdir("/lib/flash"):
            with open("/lib/flash/" + name, "rb") as source, open(name, "wb") as copy:
                while piece := source.read(512):
                    copy.write(piece)

    def _lack(self, *_: object) -> "Any":
        """Does nothing, since a PC has no pins, no watchdog, and no clock that is ours to set."""

    open = bus_power = led = button_pressed = battery_mv = _lack
    claim_heap = run_in_place = set_rtc = arm_watchdog = recall = _lack

    def feed_watchdog(self) -> None:
        # A real Ctrl-C could strike inside littlefs, whose block device is Python here.
        if self._lifeline.read(1) == b"":
            raise KeyboardInterrupt

    def can_send(self, size_bytes: int) -> bool:
        return True

    def free_heap_bytes(self) -> int:
        return gc.mem_free()

    def call_patiently(self, function: "Callable", *arguments: object) -> "Any":
        return function(*arguments)

    def reset_cause(self) -> str:
        return "power_on"

    def trusted_utc_ms(self) -> int | None:
        return time.time_ns() // 1_000_000

    def resolve(self, host: str, port: int) -> object:
        return socket.getaddrinfo(host, port, socket.AF_INET, socket.SOCK_STREAM)[0][-1]

    def sleep(self, duration_ms: int, memory: bytes) -> None:
        for left_ms in range(duration_ms, 0, -500):
            self.feed_watchdog()
            time.sleep_ms(min(left_ms, 500))

    def restart(self) -> None:
        sys.exit(RESTART_STATUS)
