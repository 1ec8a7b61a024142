"""Runs the firmware under MicroPython's unix port, and relays its line to a port of the PC."""

import contextlib
import fcntl
import os
import select
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from umbus_tools.deployment import bundle, flash_image
from umbus_tools.deployment.micropython import interpreter_command, write_tree
from umbus_tools.deployment.site_config import SiteConfig
from umbus_tools.errors import CommandError
from umbus_tools.ports import SerialLine, SocketLine, open_line

_RESTART_STATUS = 75  # as in umbus_boards.host
_REOPEN_AFTER_S = 2
_STOP_LIMIT_S = 10
_LAUNCHER = """
import sys
try:
    from umbus_boards.host import Port
    board = Port(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    from umbus_logger import app
    sys.exit(0 if app.run(board, int(sys.argv[4]) or None) else 1)
except KeyboardInterrupt:
    sys.exit(130)
except MemoryError:
    print("the heap is too small for the firmware; raise --heap")
    sys.exit(1)
"""


def run(site: SiteConfig, port: str, image: Path, cycles: int | None, heap: str) -> int:
    """Returns the firmware's exit status. What it prints goes to standard error."""
    command = interpreter_command(heap)
    with contextlib.ExitStack() as stack:
        relay = stack.enter_context(contextlib.closing(_Relay(port, site.checked()["bus"]["baud"])))
        lock = stack.enter_context(_locked(image))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write_tree(folder / "lib", bundle.library_files("host"))
        write_tree(folder / "lib/flash", site.flash_files())
        arguments = [image.resolve(), relay.far_end.fileno(), relay.latency_ms, cycles or 0]
        command += ["-c", _LAUNCHER, *map(str, arguments)]
        while (status := _run_once(command, folder, relay, lock)) == _RESTART_STATUS:
            # A board keeps what its web page saved, so the PC's file is not put in again.
            for installed in (folder / "lib/flash").iterdir():
                installed.unlink()
        return status


def _run_once(command: list[str], folder: Path, relay: "_Relay", lock: IO[bytes]) -> int:
    # The firmware saves and ends when this pipe closes, whether by Ctrl-C or because we are killed.
    lifeline, our_end = os.pipe()
    os.set_blocking(lifeline, False)
    firmware = subprocess.Popen(
        command,
        stdin=lifeline,
        stdout=sys.stderr,
        pass_fds=(relay.far_end.fileno(), lock.fileno()),
        cwd=folder,
        start_new_session=True,
        env={**os.environ, "MICROPYPATH": ".frozen:lib"},
    )
    try:
        while firmware.poll() is None:
            relay.pump()
        return firmware.returncode
    finally:
        os.close(our_end)
        os.close(lifeline)
        with contextlib.suppress(subprocess.TimeoutExpired):
            firmware.wait(_STOP_LIMIT_S)
        firmware.kill()


@contextlib.contextmanager
def _locked(image: Path) -> Iterator[IO[bytes]]:
    """Makes the image if need be. Two loggers in one image would destroy it."""
    if not image.parent.is_dir():
        raise CommandError(f"{image}: the folder does not exist")
    if not image.exists() or not image.stat().st_size:
        flash_image.create(image)
    with image.open("r+b") as file:
        give_up_at = time.monotonic() + 4  # a killed run's firmware takes a second to notice
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > give_up_at:
                    raise CommandError(f"{image} is in use by another `umbus run`")
                time.sleep(0.1)
        flash_image.read_files(image)
        yield file


class _Relay:
    """The unix port cannot set a parity, so the PC's port is ours. A lost one is opened again."""

    def __init__(self, port: str, baud: int) -> None:
        self._port = port
        self._setting = (baud, True)
        self._opened = contextlib.ExitStack()
        self._line: SerialLine | SocketLine | None = self._opened.enter_context(
            open_line(port, baud)
        )
        self.latency_ms = self._line.latency_ms
        self._lost_at = 0.0
        self._pending = b""
        self._near_end, self.far_end = socket.socketpair()
        self._near_end.setblocking(False)
        self.far_end.setblocking(False)

    def pump(self) -> None:
        sources = [self._near_end, self._line] if self._line else [self._near_end]
        ready = select.select(sources, [], [], 0.05)[0]
        try:
            if self._near_end in ready:
                self._pending += self._near_end.recv(4096)
                self._obey()
            if self._line is None:
                self._reopen()
            elif self._line in ready:
                # As with a UART, what nobody reads is lost once the buffer is full.
                with contextlib.suppress(BlockingIOError):
                    self._near_end.send(self._line.read())
        except CommandError as error:
            if self._line:
                print(f"umbus: {error}; waiting for it to come back", file=sys.stderr)
            self._opened.close()
            self._line, self._lost_at = None, time.monotonic()

    def close(self) -> None:
        self._opened.close()
        self._near_end.close()
        self.far_end.close()

    def _obey(self) -> None:
        while len(self._pending) >= 3:
            kind, number = self._pending[:1], int.from_bytes(self._pending[1:3], "big")
            end = 3 + number if kind == b"W" else 3
            if end > len(self._pending):
                return
            data, self._pending = self._pending[3:end], self._pending[end:]
            if kind != b"W":
                self._setting = (number, kind == b"E")
            if self._line and kind == b"W":
                self._line.write(data)
            elif self._line:
                self._line.configure(*self._setting)

    def _reopen(self) -> None:
        if time.monotonic() > self._lost_at + _REOPEN_AFTER_S:
            self._line = self._opened.enter_context(open_line(self._port, self._setting[0]))
