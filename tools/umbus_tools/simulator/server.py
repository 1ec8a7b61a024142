"""Serves a bus in real time, as a transparent gateway or as a serial port."""

import bisect
import contextlib
import os
import select
import socket
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from umbus_tools.simulator.bus import Bus
from umbus_tools.simulator.meter import BAUD_RATES
from umbus_tools.simulator.referee import Arrivals

_POLL_S = 0.004
_BROKEN_FRAME_US = 100_000


class Served(NamedTuple):
    """`url` is what to give as --port."""

    url: str


@contextlib.contextmanager
def serve(bus: Bus, port: int = 0, baud: int = 2400, instant: bool = False) -> Iterator[Served]:
    """Serves one client at a time on a loopback socket. `instant` leaves out all wire delays."""
    wire = _Wire(bus, instant)
    with socket.create_server(("127.0.0.1", port)) as listener:

        def accept_clients() -> None:
            while not wire.stop.is_set():
                if select.select([listener], [], [], _POLL_S)[0]:
                    with listener.accept()[0] as client:
                        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        wire.relay(client.fileno(), client.recv, client.send, lambda: baud)
                wire.note_idle_listener(listener)

        with wire.running(accept_clients):
            yield Served(f"socket://127.0.0.1:{listener.getsockname()[1]}")


@contextlib.contextmanager
def serve_pty(bus: Bus, instant: bool = False) -> Iterator[Served]:
    """Serves on a pseudo-terminal, at whatever baud rate its user sets."""
    import termios  # not on Windows, where `serve` still works
    import tty

    wire = _Wire(bus, instant)
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    rates = {getattr(termios, f"B{baud}"): baud for baud in BAUD_RATES}

    def relay() -> None:
        while not wire.stop.is_set():
            wire.relay(
                ours,
                lambda size: os.read(ours, size),
                lambda data: os.write(ours, data),
                lambda: rates.get(termios.tcgetattr(theirs)[5], 2400),
            )

    try:
        with wire.running(relay):
            yield Served(os.ttyname(theirs))
    finally:
        os.close(ours)
        os.close(theirs)


class _Wire:
    """Cuts a byte stream into frames for the bus, and hands each reply's bytes over when due."""

    def __init__(self, bus: Bus, instant: bool) -> None:
        self.stop = threading.Event()
        self._bus = bus
        self._instant = instant
        self._began_ns = time.monotonic_ns()
        # Whatever is read next was sent after this. On a loaded machine it may be long ago, and
        # the referee gives the master the benefit of that doubt.
        self._empty_at_us = 0
        bus.referee.timed = not instant

    @contextlib.contextmanager
    def running(self, work: Callable[[], None]) -> Iterator[None]:
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.stop.set()
            thread.join()

    def note_idle_listener(self, listener: socket.socket) -> None:
        self._wait(listener.fileno(), 0)

    def relay(
        self,
        descriptor: int,
        receive: Callable[[int], bytes],
        send: Callable[[bytes], object],
        baud: Callable[[], int],
    ) -> None:
        """Until the client leaves."""
        pending, due = b"", Arrivals()
        start_us = slack_us = 0
        with contextlib.suppress(OSError):
            while not self.stop.is_set():
                next_s = (due[0][0] - self._now_us()) / 1e6 if due else _POLL_S
                if self._wait(descriptor, min(_POLL_S, max(0, next_s))):
                    if not (data := receive(4096)):
                        return
                    if not pending:
                        start_us = self._now_us()
                        slack_us = start_us - self._empty_at_us
                    pending += data
                while size := _next_size(pending, self._empty_at_us - start_us > _BROKEN_FRAME_US):
                    frame, pending = pending[:size], pending[size:]
                    # Neither a socket nor a pty carries parity: only the wake-up is sent without.
                    heard = self._bus.transmit(frame, start_us, baud(), frame[0] != 0x55, slack_us)
                    due = sorted(due + heard)
                count = len(due) if self._instant else bisect.bisect(due, (self._now_us(), 256))
                if count:
                    send(bytes(byte for _, byte in due[:count]))
                    del due[:count]

    def _wait(self, descriptor: int, timeout_s: float) -> bool:
        before_us = self._now_us()
        readable = bool(select.select([descriptor], [], [], timeout_s)[0])
        if not readable:
            self._empty_at_us = before_us + int(timeout_s * 1e6)
        return readable

    def _now_us(self) -> int:
        return (time.monotonic_ns() - self._began_ns) // 1000


def _next_size(pending: bytes, overdue: bool) -> int:
    """How many bytes to hand to the bus now: a frame, a run of wake-up bytes, or rubbish."""
    if pending[:1] == b"\x55":
        return len(pending) - len(pending.lstrip(b"\x55"))
    frame = pending.lstrip(b"\0")  # zeros that wake a meter belong to the frame behind them
    size = len(pending) - len(frame)
    if frame[:1] == b"\x68":
        size += 6 + sum(frame[1:2])
    else:
        size += 5 if frame[:1] in (b"\x10", b"") else len(frame)
    return size if size <= len(pending) else len(pending) * overdue
