"""Pico W and Pico 2 W. Sleep is light: their deep sleep saves no more, and loses the clock."""

import errno
import socket
import time

import machine
import network
import uctypes

from umbus_boards.microcontroller import Microcontroller
from umbus_boards.wifi import Wifi

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_boards.models import Model

_SLEEP_SLICE_MS = 5000  # the watchdog counts on in sleep
_PATIENCE_S = 30
_FLASH_ADDRESS = 0x1000_0000
_NOWHERE = ("127.0.0.1", 9)
_SEND_OVERHEAD_BYTES = 1200  # headers, a segment that lwIP rounds up, and others' acknowledgements


class _Radio(Wifi):
    """Brings the station up again whenever the access point has opened or closed.

    On a Pico, the last interface to come up is the default route, and closing it leaves none.
    """

    def open_access_point(self, ssid: str, password: str) -> str:
        address = super().open_access_point(ssid, password)
        self._stop_station()
        return address

    def close_access_point(self) -> None:
        if self.is_access_point_open():
            self.off()

    def off(self) -> None:
        if self.is_on():
            super().close_access_point()
            self._stop_station()
            # The chip draws current until `deinit`. Before 1.25, only that resets the route.
            network.WLAN(network.WLAN.IF_STA).deinit()  # type: ignore[attr-defined]


class Port(Microcontroller):
    watchdog_ms = 8388  # the RP2040's longest
    tls_buffer_bytes = (16_736, 4448)  # its input and its output

    def __init__(self, name: str, model: "Model") -> None:
        super().__init__(name, model, _Radio())

    def run_in_place(self, module_names: list[str]) -> None:
        """Has these modules run from the flash, where MicroPython can map that into memory."""
        try:
            import rp2  # type: ignore[import-not-found]

            flash = memoryview(rp2.Flash())
        except (ImportError, TypeError):  # before MicroPython 1.25
            return
        from umbus_boards.in_place import run_in_place

        run_in_place(module_names, flash)

    def sleep(self, duration_ms: int, memory: bytes) -> None:
        """Sleeps lightly. The RTC stands still meanwhile, but the logger's ticks run on."""
        end_ms = time.ticks_add(time.ticks_ms(), duration_ms)
        # Any interrupt ends a light sleep early.
        while (left_ms := time.ticks_diff(end_ms, time.ticks_ms())) > 0:
            self.feed_watchdog()
            machine.lightsleep(min(left_ms, _SLEEP_SLICE_MS))
        self.feed_watchdog()
        if self.line:
            self.line.restore()

    def can_send(self, size_bytes: int) -> bool:
        """Tells whether the network has room for a TCP write of this size.

        A write for which lwIP has no room blocks for up to 10 s, and nothing says so before. A
        datagram takes its room from the same 8000 bytes, and fails at once. This one has no route,
        so it never leaves. Its content is read from the flash, to take no heap.
        """
        probe = None
        try:
            probe = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            size_bytes += _SEND_OVERHEAD_BYTES
            probe.sendto(uctypes.bytearray_at(_FLASH_ADDRESS, size_bytes), _NOWHERE)
        except OSError as error:
            return error.errno != errno.ENOMEM
        finally:
            if probe:
                probe.close()
        return True

    def call_patiently(self, function: "Callable", *arguments: object) -> "Any":
        """Calls a function that blocks, while a timer feeds the watchdog for up to 30 s.

        Only a hard timer runs during a TLS handshake.
        """
        started_ms = time.ticks_ms()

        def feed(_: object) -> None:  # in an interrupt, so it must not allocate
            if time.ticks_diff(time.ticks_ms(), started_ms) < _PATIENCE_S * 1000:
                self.feed_watchdog()

        try:
            timer = machine.Timer(-1, period=1000, callback=feed, hard=True)  # type: ignore[call-arg]
        except TypeError:  # before MicroPython 1.26
            timer = machine.Timer(-1, period=1000, callback=feed)
        self.feed_watchdog()
        try:
            return function(*arguments)
        finally:
            timer.deinit()
            self.feed_watchdog()
