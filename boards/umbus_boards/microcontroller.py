"""What the ESP32 and the Pico have in common."""

import socket
import time

import machine

from umbus.uart import Clock, UartLine
from umbus_boards import BOARDS, choose_pins
from umbus_boards.wifi import Wifi

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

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

    def __init__(self, name: str) -> None:
        self.name = name
        self.wifi: Any = Wifi()
        self.clock = Clock()
        self._watchdog: machine.WDT | None = None
        self._power: machine.Pin | None = None
        self._button: machine.Pin | None = None
        self._led: machine.Pin | None = None
        self._pins: dict = {"led_pin": BOARDS[name][2][3]}

    def open(self, pins: dict, baud: int) -> None:
        pins = choose_pins(self.name, pins)
        field = "uart, tx_pin and rx_pin"
        try:
            # The default buffers are shorter than a frame. Without time-outs no read blocks.
            uart = machine.UART(
                pins["uart"],
                baudrate=baud,
                bits=8,
                parity=0,
                stop=1,
                tx=machine.Pin(pins["tx_pin"]),
                rx=machine.Pin(pins["rx_pin"]),
                rxbuf=1024,
                txbuf=1024,
                timeout=0,
                timeout_char=0,
            )
            self._power = self._button = None
            if pins[field := "bus_power_pin"] is not None:
                self._power = self._output(pins[field])
            if pins[field := "button_pin"] is not None:
                self._button = machine.Pin(pins[field], machine.Pin.IN, machine.Pin.PULL_UP)
            if isinstance(pins[field := "led_pin"], int):
                self._led = self._output(pins[field])
            self._battery = None if pins[field := "battery_pin"] is None else self._adc(pins[field])
        except ValueError as error:
            raise ValueError(f"{field}: the {self.name} refuses this ({error}); see its pinout")
        self.line = UartLine(uart)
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

    def _adc(self, pin: int) -> machine.ADC:
        return machine.ADC(machine.Pin(pin))

    def _read_mv(self, adc: machine.ADC) -> int:
        return adc.read_u16() * 3300 // 65535
