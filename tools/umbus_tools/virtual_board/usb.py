"""A virtual board's USB port: a pty that vanishes at each reset, as native USB does."""

import contextlib
import os
import select
import threading
import time
import tty
from collections.abc import Iterator
from pathlib import Path

from umbus_tools.virtual_board import DAY_MS, VirtualBoard

_CTRL_A = b"\x01"


@contextlib.contextmanager
def plugged_in(board: VirtualBoard, speed: int = 2, is_slow: bool = False) -> Iterator[Path]:
    """Gives the port's path. The board runs `speed` times as fast as real time, watchdog and all.

    A board that `is_slow` gets to the first Ctrl-A after each start only when a second has come.
    """
    port = board.image.with_name("usb")
    unplugged, ready = threading.Event(), threading.Event()

    def keep_running() -> None:
        while not unplugged.is_set():
            _run_until_reset(board, port, speed, is_slow, unplugged, ready)

    thread = threading.Thread(target=keep_running, daemon=True)
    thread.start()
    ready.wait(30)
    try:
        yield port
    finally:
        unplugged.set()
        thread.join()


def _run_until_reset(
    board: VirtualBoard,
    port: Path,
    speed: int,
    is_slow: bool,
    unplugged: threading.Event,
    ready: threading.Event,
) -> None:
    inner, inner_far = os.openpty()
    outer, outer_far = os.openpty()
    tty.setraw(inner_far)
    tty.setraw(outer_far)
    os.set_blocking(outer, False)
    process, link = board.start(DAY_MS, speed, stdin=inner_far, stdout=inner_far)
    port.symlink_to(os.ttyname(outer_far))
    ready.set()
    phase, watchdog_at = "booting", float("inf")
    held = b""  # what a slow board has not got to
    try:
        while not unplugged.is_set():
            readable = select.select([link.fileno(), inner, outer], [], [], 0.05)[0]
            if link.fileno() in readable:
                if not board.serve(link):
                    return
                event = board.events[-1]
                phase = event["kind"] if event["kind"] in ("main", "prompt") else phase
                if event["kind"] == "feed":
                    board.events.pop()
                    watchdog_at = time.monotonic() + event["timeout_ms"] / 1000 / speed
            elif phase == "prompt" and time.monotonic() > watchdog_at:
                board.events.append(
                    {"kind": "halt", "cause": "watchdog", "at_ms": board.state.now_ms}
                )
                return
            elif outer in readable:
                typed = os.read(outer, 4096)
                if is_slow and phase == "prompt":
                    held += typed
                    is_slow = held.count(_CTRL_A) < 2
                    # Ctrl-C is left out: at its prompt, the unix port could take it for a signal.
                    typed = b"" if is_slow else held.replace(b"\x03", b"")
                if phase != "booting":
                    os.write(inner, typed)
            if inner in readable:
                _pass_output(board, os.read(inner, 4096), outer)
    finally:
        board.kill(process, link)
        port.unlink()
        for descriptor in (inner, inner_far, outer, outer_far):
            os.close(descriptor)


def _pass_output(board: VirtualBoard, output: bytes, outer: int) -> None:
    with board.console.open("ab") as console:
        console.write(output)
    while output and select.select([], [outer], [], 0.5)[1]:  # nobody may be listening
        output = output[os.write(outer, output) :]
