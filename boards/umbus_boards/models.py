"""The boards that umbus knows, and their pins."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board

NAME_PATH = "/board.txt"
_C3_RESERVED = (11, 12, 13, 14, 15, 16, 17, 18, 19)
_S3_RESERVED = (19, 20, 26, 27, 28, 29, 30, 31, 32)
_PICO_RESERVED = (23, 24, 25, 29)

# name: (port, chip, (uart, tx, rx, led, button), reserved pins)
# Reserved pins serve the flash, USB or the radio.
BOARDS = {
    "esp32": ("esp32", "ESP32", (1, 33, 32, 2, 0), (1, 3, 6, 7, 8, 9, 10, 11)),
    "esp32-c3": ("esp32", "ESP32C3", (1, 4, 5, None, 9), _C3_RESERVED),
    "esp32-s3": ("esp32", "ESP32S3", (1, 17, 18, None, 0), _S3_RESERVED),
    "pico-w": ("rp2", "RP2040", (1, 4, 5, "LED", 15), _PICO_RESERVED),
    "pico2-w": ("rp2", "RP2350", (1, 4, 5, "LED", 15), _PICO_RESERVED),
}
_DEFAULTED = ("uart", "tx_pin", "rx_pin", "led_pin", "button_pin")


def installed() -> "Board":
    """The board that `umbus deploy` was told this is."""
    with open(NAME_PATH) as file:
        name = file.read().strip()
    return __import__("umbus_boards." + BOARDS[name][0], None, None, ["Port"]).Port(name)


def choose_pins(name: str, configured: dict) -> dict:
    """The configuration's "board" section, with this board's defaults where it is silent."""
    _, _, defaults, reserved = BOARDS[name]
    pins = dict(configured)
    for field, default in zip(_DEFAULTED, defaults):
        # An LED or a button gives way when its pin is wanted for something else.
        taken = field in _DEFAULTED[3:] and default in _pin_numbers(configured)
        if pins[field] is None and not taken:
            pins[field] = default
    if pins["uart"] == 0 and name.startswith("esp32"):
        raise ValueError("uart 0 is the REPL; use 1")
    for field, pin in pins.items():
        if field.endswith("_pin") and pin is not None:
            if pin in reserved:
                raise ValueError(f"{field}: found {pin}; the {name} needs pins {reserved} itself")
            if _pin_numbers(pins).count(pin) > 1:
                raise ValueError(f"{field}: pin {pin} is used twice")
    return pins


def _pin_numbers(pins: dict) -> list:
    return [pin for field, pin in pins.items() if field.endswith("_pin")]
