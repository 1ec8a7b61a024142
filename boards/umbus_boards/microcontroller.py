"""What the ESP32 and the Pico have in common."""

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
    tls_refusal = ""
    tls_buffer_bytes: tuple[int, ...] = ()

    def __init__(self, name: str, model: "Model", wifi: "Any") -> None:
        self.name = name
        self.wifi = wifi
        self._watchdog: machine.WDT | None = None
        self._power: machine.Pin | None = None
        self._button: machine.Pin | None = None
        self._led: machine.Pin | None = None
        self._battery: machine.ADC | None = None
        self.line: Any = None
        self.clock: Any = None
        self._pins: dict = {"led_pin": model.pins.led_pin}

    def claim_heap(self, for_radio: bool, for_tls: bool) -> None:
        """A heap of a fixed size needs nothing."""

    def run_in_place(self, module_names: list[str]) -> bool:
        """Only a Pico's file system is mapped into memory."""
        return False

    def open(self, pins: dict, baud: int) -> None:
        # The first import brings the decoder, which has to wait for `claim_heap`. The second
        # is unloaded after the start.
        from umbus.uart import Clock, UartLine
        from umbus_boards.models import choose_pins

        pins = choose_pins(self.name, pins)
        try:
            # `UartLine` sets the format and the buffers before each first use.
            uart = machine.UART(
                pins["uart"], baud, tx=machine.Pin(pins["tx_pin"]), rx=machine.Pin(pins["rx_pin"])
            )
        except (ValueError, OSError) as error:
            raise ValueError(f"uart, tx_pin and rx_pin do not fit the {self.name} ({error})")
        self.line, self.clock = UartLine(uart), Clock()
        self._power = _claim(pins, "bus_power_pin", self._output)
        self._button = _claim(pins, "button_pin", self._input)
        self._battery = _claim(pins, "battery_pin", self._adc)
        if pins["led_pin"] != "LED":
            self._led = _claim(pins, "led_pin", self._output)
        self._pins = pins

    def bus_power(self, on: bool) -> bool:
        if self._power:
            self._power.value(on)
        return self._power is not None

    def led(self, on: bool) -> None:
        # Made at first use: a Pico's LED is on the Wi-Fi chip, which then stays powered.
        if self._led is None and self._pins["led_pin"] is not None:
            self._led = self._output(self._pins["led_pin"])
        if self._led:
            self._led.value(on)

    def button_pressed(self) -> bool:
        return self._button is not None and not self._button.value()

    def battery_mv(self) -> int | None:
        if self._battery is None:
            return None
        return self._read_mv(self._battery) * self._pins["battery_scale_percent"] // 100

    def reset_cause(self) -> str:
        for constant, cause in _RESET_CAUSES.items():
            if machine.reset_cause() == getattr(machine, constant, None):
                return cause
        return "unknown"

    def trusted_utc_ms(self) -> int | None:
        """None: the RTC may hold anything, such as the local time that an IDE wrote there."""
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

    def _output(self, pin: int | str) -> machine.Pin:
        return machine.Pin(pin, machine.Pin.OUT, value=0)

    def _input(self, pin: int) -> machine.Pin:
        return machine.Pin(pin, machine.Pin.IN, machine.Pin.PULL_UP)

    def _adc(self, pin: int) -> machine.ADC:
        return machine.ADC(machine.Pin(pin))

    def _read_mv(self, adc: machine.ADC) -> int:
        return adc.read_u16() * 3300 // 65535


def _claim(pins: dict, field: str, make: "Callable[[int], Any]") -> "Any":
    try:
        return None if pins[field] is None else make(pins[field])
    except ValueError as error:
        raise ValueError(f"{field}: found {pins[field]}, which cannot serve for this ({error})")
