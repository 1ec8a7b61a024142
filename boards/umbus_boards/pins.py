"""Sets up the UART and the pins that the configuration names. Only the start loads this."""

import machine

from umbus_boards.models import choose_pins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_boards.microcontroller import Microcontroller


def open_pins(board: "Microcontroller", configured: dict, baud: int) -> None:
    """Takes the configuration's "board" section. ValueError names a pin that cannot be used."""
    from umbus.uart import Clock, UartLine  # This brings the decoder, so it follows `claim_heap`.

    pins = choose_pins(board.name, configured)
    try:
        # `UartLine` sets the format and the buffers before each first use.
        uart = machine.UART(
            pins["uart"], baud, tx=machine.Pin(pins["tx_pin"]), rx=machine.Pin(pins["rx_pin"])
        )
    except (ValueError, OSError) as error:
        raise ValueError(f"uart, tx_pin and rx_pin do not fit the {board.name} ({error})")
    board.line, board.clock = UartLine(uart), Clock()
    board.power_pin = _claim(pins, "bus_power_pin", board.output)
    board.button_pin = _claim(pins, "button_pin", _input)
    board.battery_adc = _claim(pins, "battery_pin", board.adc)
    if pins["led_pin"] != "LED":
        board.led_pin = _claim(pins, "led_pin", board.output)
    board.pins = pins


def _input(pin: int) -> machine.Pin:
    return machine.Pin(pin, machine.Pin.IN, machine.Pin.PULL_UP)


def _claim(pins: dict, field: str, make: "Callable[[int], Any]") -> "Any":
    try:
        return None if pins[field] is None else make(pins[field])
    except ValueError as error:
        raise ValueError(f"{field}: found {pins[field]}, which cannot serve for this ({error})")
