"""Whether a board and its MicroPython can run the logger, and what will work badly."""

import re
from dataclasses import dataclass

from umbus_boards.models import BOARDS
from umbus_logger import VERSION
from umbus_tools.configuration.review import crowding, network_refusal
from umbus_tools.deployment.blank_boards import instructions
from umbus_tools.deployment.device import Device
from umbus_tools.errors import CommandError, UsageError

Version = tuple[int, int]

_LEAST_MICROPYTHON = dict.fromkeys(BOARDS, (1, 24)) | {"pico2-w": (1, 25)}
_PICO_SLEEPS_FROM = (1, 26)
_PICO_HARD_TIMER_FROM = (1, 26)
# The chip's family, from a name such as ESP32-S3-FN8, ESP32-PICO-D4 or RP2350-RISCV.
_FAMILY = re.compile(r"ESP32([CHPS][1-9]\d*)?|RP\d{4}")
_PROBE = """
import os, sys
def probe():
    try:
        import network
    except ImportError:
        network = None
    search = sys.path[:]
    sys.path[:] = ['.frozen']
    sys.modules.pop('umbus_logger', None)
    try:
        from umbus_logger import VERSION as frozen
    except ImportError:
        frozen = None
    sys.path[:] = search
    machine = os.uname().machine if hasattr(os, 'uname') else ''
    return sys.implementation.version[:2], machine, hasattr(network, 'WLAN'), frozen
"""


@dataclass
class Image:
    """The MicroPython that a board runs."""

    version: Version
    machine: str  # such as "Generic ESP32S3 module with ESP32-S3"
    has_wifi: bool = True
    frozen_umbus: str | None = None  # the version, in an image made with boards/manifest.py

    def has_extra_ram(self) -> bool:
        """Tells whether PSRAM or frozen modules leave more heap than the board's usual image."""
        return bool(self.frozen_umbus) or "SPIRAM" in self.machine.upper()


def probe(device: Device) -> Image:
    device.execute(_PROBE)
    return Image(*device.evaluate("probe()"))


def recognise(image: Image) -> str:
    """The board's name, as --board would give it."""
    if not image.machine:
        raise UsageError("this MicroPython does not name its chip; give --board")
    family = _FAMILY.match(image.machine.rpartition(" with ")[2].replace("-", "").upper())
    for name, model in BOARDS.items():
        if family and model.chip == family[0]:
            return name
    raise CommandError(
        f"this is a {image.machine}, which umbus does not support; use one of {', '.join(BOARDS)}"
    )


def check(image: Image, board: str) -> None:
    """Raises if the logger cannot run."""
    if image.machine:  # a port that names no chip is taken for what --board says
        _check_chip(image, board)
    if image.version < _LEAST_MICROPYTHON[board]:
        raise CommandError(
            f"the board's MicroPython {_dotted(image.version)} is too old; "
            f"install {_dotted(_LEAST_MICROPYTHON[board])} or later:{instructions(board)}"
        )


def check_network(image: Image, board: str, config: dict) -> None:
    """Raises if a checked configuration asks for a network that this board has no RAM for."""
    if not image.has_extra_ram() and (refusal := network_refusal(config, board)):
        raise UsageError(f"{refusal}. Nothing was installed")


def warnings(image: Image, board: str, config: dict) -> list[str]:
    """For a checked configuration."""
    found = []
    is_pico, running = BOARDS[board].port == "rp2", f"MicroPython {_dotted(image.version)}"
    if is_pico and config["battery"] and image.version < _PICO_SLEEPS_FROM:
        found.append(
            f"with {running} a Pico's light sleep does not last, so battery mode saves little; "
            f"install {_dotted(_PICO_SLEEPS_FROM)} or later"
        )
    if is_pico and (config["mqtt"] or {}).get("ca_file") and image.version < _PICO_HARD_TIMER_FROM:
        found.append(
            f"with {running} nothing feeds a Pico's watchdog during a TLS handshake, so one of "
            f"over 8 s resets the board; install {_dotted(_PICO_HARD_TIMER_FROM)} or later"
        )
    if not image.has_extra_ram():
        found += crowding(config, board)
    if image.frozen_umbus not in (None, VERSION):
        found.append(
            f"this is umbus {VERSION}, but the board runs the {image.frozen_umbus} in its image; "
            "build the image again, or install an official one"
        )
    return found


def _check_chip(image: Image, board: str) -> None:
    found = recognise(image)
    if not image.has_wifi:
        raise CommandError(
            f"the MicroPython on this {image.machine} has no Wi-Fi; install the image with "
            f"Wi-Fi, which on a Pico needs a Pico W or Pico 2 W:{instructions(found)}"
        )
    if board != found:
        raise UsageError(f"this is a {image.machine}; use --board {found}")


def _dotted(version: Version) -> str:
    return f"{version[0]}.{version[1]}"
