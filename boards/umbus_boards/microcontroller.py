"""Does what the ESP32 and the Pico do alike. `umbus_logger/board.pyi` describes the methods."""

import gc
import socket
import time

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_boards.models import Model

_EPOCH_S = 946_684_800 if time.gmtime(0)[0] == 2000 else 0  # an ESP32 counts from 2000
_RESET_CAUSES = {
    "PWRON_RESET": "power_on",
    "HARD_RESET": "reset",
    "SOFT_RESET": "soft_reset",
    "WDT_RESET": "watchdog",
    "DEEPSLEEP_RESET": "deep_sleep",
}


class Microcontroller:
    listen_host = "0.0.0.0"
    web_port = 80
    watchdog_ms = 0
    radio_refusal = tls_refusal = ""
    tls_buffer_bytes: tuple[int, ...] = ()

    def __init__(self, name: str, model: "Model", wifi: "Any") -> None:
        self.name = name
        self.wifi = wifi
        self._watchdog: machine.WDT | None = None
        self.power_pin: machine.Pin | None = None
        self.button_pin: machine.Pin | None = None
        self.led_pin: machine.Pin | None = None
        self.battery_adc: machine.ADC | None = None
        self.line: Any = None
        self.clock: Any = None
        self.pins: dict = {"led_pin": model.pins.led_pin}

    def claim_heap(self, for_radio: bool, for_tls: bool) -> None:
        """Does nothing, since a heap of a fixed size cannot grow into the drivers' RAM."""

    def run_in_place(self, module_names: list[str]) -> None:
        """Does nothing, since only a Pico's file system is mapped into memory."""

    def open(self, pins: dict, baud: int) -> None:
        from umbus_boards.pins import open_pins  # It is unloaded after the start.

        open_pins(self, pins, baud)

    def bus_power(self, on: bool) -> bool:
        if self.power_pin:
            self.power_pin.value(on)
        return self.power_pin is not None

    def led(self, on: bool) -> None:
        # The pin is made at its first use: a Pico's LED is on the Wi-Fi chip, which then stays
        # powered.
        if self.led_pin is None and self.pins["led_pin"] is not None:
            self.led_pin = self.output(self.pins["led_pin"])
        if self.led_pin:
            self.led_pin.value(on)

    def button_pressed(self) -> bool:
        return self.button_pin is not None and not self.button_pin.value()

    def battery_mv(self) -> int | None:
        if self.battery_adc is None:
            return None
        return self.read_mv(self.battery_adc) * self.pins["battery_scale_percent"] // 100

    def reset_cause(self) -> str:
        for constant, cause in _RESET_CAUSES.items():
            if machine.reset_cause() == getattr(machine, constant, None):
                return cause
        return "unknown"

    def trusted_utc_ms(self) -> int | None:
        """Returns None, since the RTC may hold anything, such as a local time from an IDE."""
        return None

    def set_rtc(self, utc_s: int) -> None:
        year, month, day, hour, minute, second, weekday = time.gmtime(utc_s - _EPOCH_S)[:7]
        machine.RTC().datetime((year, month, day, weekday, hour, minute, second, 0))

    def resolve(self, host: str, port: int) -> object:
        return socket.getaddrinfo(host, port)[0][-1]

    def can_send(self, size_bytes: int) -> bool:
        return True

    def free_heap_bytes(self) -> int:
        return gc.mem_free()

    def call_patiently(self, function: "Callable", *arguments: object) -> "Any":
        return function(*arguments)

    def arm_watchdog(self) -> None:
        self._watchdog = machine.WDT(timeout=self.watchdog_ms)

    def feed_watchdog(self) -> None:
        if self._watchdog:
            self._watchdog.feed()

    def recall(self) -> tuple[bytes, int] | None:
        return None

    def restart(self) -> None:
        machine.reset()

    def output(self, pin: int | str) -> machine.Pin:
        return machine.Pin(pin, machine.Pin.OUT, value=0)

    def adc(self, pin: int) -> machine.ADC:
        return machine.ADC(machine.Pin(pin))

    def read_mv(self, adc: machine.ADC) -> int:
        return adc.read_u16() * 3300 // 65535
