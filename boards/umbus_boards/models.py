"""Lists the boards that umbus knows, and their pins."""

import os
from collections import namedtuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.board import Board

NAME_PATH = "/board.txt"

# The defaults, named as in the configuration's "board" section.
Pins = namedtuple("Pins", ("uart", "tx_pin", "rx_pin", "led_pin", "button_pin"))
# Reserved pins serve the flash, USB or the radio. ADC2 cannot be read while Wi-Fi is on.
Model = namedtuple("Model", ("port", "chip", "pins", "reserved_pins", "adc2_pins"))

_PICO_PINS = Pins(1, 4, 5, "LED", 15)
_PICO_RESERVED = (23, 24, 25, 29)
_ESP32_INPUT_ONLY_FROM = 34

BOARDS = {
    "esp32": Model(
        port="esp32",
        chip="ESP32",
        pins=Pins(1, 33, 32, 2, 0),
        reserved_pins=(1, 3, 6, 7, 8, 9, 10, 11),
        adc2_pins=(0, 2, 4, 12, 13, 14, 15, 25, 26, 27),
    ),
    "esp32-c3": Model(
        port="esp32",
        chip="ESP32C3",
        pins=Pins(1, 4, 5, None, 9),
        reserved_pins=(11, 12, 13, 14, 15, 16, 17, 18, 19),
        adc2_pins=(5,),
    ),
    "esp32-s3": Model(
        port="esp32",
        chip="ESP32S3",
        pins=Pins(1, 17, 18, None, 0),
        reserved_pins=(19, 20, 26, 27, 28, 29, 30, 31, 32),
        adc2_pins=(11, 12, 13, 14, 15, 16, 17, 18, 19, 20),
    ),
    "pico-w": Model("rp2", "RP2040", _PICO_PINS, _PICO_RESERVED, adc2_pins=()),
    "pico2-w": Model("rp2", "RP2350", _PICO_PINS, _PICO_RESERVED, adc2_pins=()),
}


def installed(on_damage: "Callable[[str], object]" = print) -> "Board":
    """Returns the board that this runs on, and mends its file NAME_PATH if that is wrong.

    The chip has the last word, since one wrong bit turns a C3's name into an S3's.
    """
    try:
        with open(NAME_PATH, "rb") as file:
            told = file.read().strip()
    except OSError:
        told = b""
    name = _name_by_chip() or told.decode()
    if told != name.encode():
        on_damage(NAME_PATH)
        try:
            with open(NAME_PATH, "w") as anew:
                anew.write(name)
        except OSError:
            pass  # the next start recognises the board again
    model = BOARDS[name]
    return __import__("umbus_boards." + model.port, None, None, ["Port"]).Port(name, model)


def _name_by_chip() -> str:
    """Names the board from a text such as "Generic ESP32S3 module with ESP32-S3", or gives ""."""
    machine = os.uname().machine if hasattr(os, "uname") else ""
    chip = machine.rpartition(" with ")[2].replace("-", "").upper()
    fitting = [name for name in BOARDS if chip.startswith(BOARDS[name].chip)]
    return max(fitting, key=len) if fitting else ""


def choose_pins(name: str, configured: dict) -> dict:
    """Returns the "board" section with this board's defaults. ValueError names a wrong pin."""
    model, pins = BOARDS[name], dict(configured)
    for field in ("uart", "tx_pin", "rx_pin", "led_pin", "button_pin"):
        default = getattr(model.pins, field)
        # An LED or a button gives way when its pin is wanted for something else.
        taken = field in ("led_pin", "button_pin") and default in _pin_numbers(configured)
        if pins[field] is None and not taken:
            pins[field] = default
    if pins["uart"] == 0 and model.port == "esp32":
        raise ValueError("uart 0 is the REPL; use 1")
    if name == "esp32" and pins["tx_pin"] >= _ESP32_INPUT_ONLY_FROM:
        raise ValueError(
            f"tx_pin: found {pins['tx_pin']}; on the esp32, pins from 34 up are input only"
        )
    reserved = model.reserved_pins
    for field, pin in pins.items():
        if field.endswith("_pin") and pin is not None:
            if pin in reserved:
                raise ValueError(f"{field}: found {pin}; the {name} needs pins {reserved} itself")
            if _pin_numbers(pins).count(pin) > 1:
                raise ValueError(f"{field}: pin {pin} is used twice")
    return pins


def _pin_numbers(pins: dict) -> list:
    return [pin for field, pin in pins.items() if field.endswith("_pin")]
