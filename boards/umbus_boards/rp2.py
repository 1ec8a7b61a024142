"""Pico W and Pico 2 W. Sleep is light: their deep sleep saves no more, and loses the clock."""

import time

import machine

from umbus_boards.microcontroller import Microcontroller

_SLEEP_SLICE_MS = 5000  # the watchdog counts on in sleep
_LOOK_UP_LIMIT_S = 30


class Port(Microcontroller):
    watchdog_ms = 8388  # the RP2040's longest

    def sleep(self, duration_ms: int, memory: bytes) -> None:
        """The RTC stands still meanwhile, so the logger keeps time by ticks, which run on."""
        end_ms = time.ticks_add(time.ticks_ms(), duration_ms)
        # Any interrupt ends a light sleep early.
        while (left_ms := time.ticks_diff(end_ms, time.ticks_ms())) > 0:
            self.feed_watchdog()
            machine.lightsleep(min(left_ms, _SLEEP_SLICE_MS))
        self.feed_watchdog()

    def resolve(self, host: str, port: int) -> object:
        """A look-up can outlast the watchdog. A timer, which still runs, feeds it for a while."""
        started_ms = time.ticks_ms()

        def feed(_: object) -> None:
            if time.ticks_diff(time.ticks_ms(), started_ms) < _LOOK_UP_LIMIT_S * 1000:
                self.feed_watchdog()

        timer = machine.Timer(-1, period=1000, callback=feed)
        try:
            return super().resolve(host, port)
        finally:
            timer.deinit()
