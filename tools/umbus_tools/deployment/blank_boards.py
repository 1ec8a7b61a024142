"""Recognises a board that has no MicroPython yet, and says how it gets it."""

import contextlib
import re
import string
import sys
from collections.abc import Iterator
from pathlib import Path

RASPBERRY_PI, ESPRESSIF = 0x2E8A, 0x303A
MICROPYTHON_ON_PICO = (RASPBERRY_PI, 0x0005)

_DOWNLOADS = "https://micropython.org/download/"
_IMAGES = {
    "pico-w": "RPI_PICO_W",
    "pico2-w": "RPI_PICO2_W",
    "esp32": "ESP32_GENERIC",
    "esp32-c3": "ESP32_GENERIC_C3",
    "esp32-s3": "ESP32_GENERIC_S3",
}
_FLASH_OFFSETS = {"esp32": "0x1000", "esp32-c3": "0", "esp32-s3": "0"}
# A Pico's boot ROM: its drive, which is also its Board-ID, and its USB product id.
_DRIVES = {"pico-w": "RPI-RP2", "pico2-w": "RP2350"}
_BOOT_PRODUCTS = {"0003": "pico-w", "000f": "pico2-w"}
_C_PROGRAM_PRODUCTS = {0x000A: "pico-w", 0x0009: "pico2-w"}
_SERIAL_CHIP_MAKERS = (0x10C4, 0x1A86)  # CP210x and CH34x, which most ESP32 boards have
_MOUNT_PATTERNS = ("Volumes/*", "media/*", "media/*/*", "run/media/*/*")
_ROOT = Path("/")
_FAILED_BOOTS = 3  # one may be a hiccup


def instructions(board: str, port: str = "PORT") -> str:
    """How MicroPython gets onto this board, as indented lines."""
    page = f"{_DOWNLOADS}{_IMAGES[board]}/"
    if board in _DRIVES:
        steps = [
            f"Download the .uf2 file from {page}",
            f"Plug the board in with BOOTSEL held; copy the file onto the drive {_DRIVES[board]}",
        ]
    else:
        steps = [
            f"Download the .bin file from {page}",
            "pip install esptool",
            f"esptool --port {port} erase-flash    (this erases all that is on the board)",
            f"esptool --port {port} write-flash {_FLASH_OFFSETS[board]} THAT_FILE.bin",
        ]
    steps.append("Run this command again")
    return "".join(f"\n  {number}. {step}" for number, step in enumerate(steps, 1))


def pico_in_boot_mode() -> str | None:
    """What to say if one is plugged in. It is then a drive, and no serial port."""
    for board in _picos_in_boot_mode():
        steps = instructions(board)
        return f"a Pico is waiting for MicroPython, as the drive {_DRIVES[board]}:{steps}"
    return None


def surely_blank(port: str, usb_id: tuple[int, int] | None, heard: str) -> str | None:
    """What to say if waiting is of no use. `heard` is what the port has sent so far."""
    if usb_id and usb_id[0] == RASPBERRY_PI and usb_id[1] in _C_PROGRAM_PRODUCTS:
        board = _C_PROGRAM_PRODUCTS[usb_id[1]]
        return f"{port}: this Pico runs another program, and not MicroPython:{instructions(board)}"
    if heard.count("invalid header") >= _FAILED_BOOTS:
        return f"{port}: this ESP32 has no MicroPython on its flash." + _esp_steps(port, heard)
    return None


def silent_advice(port: str, usb_id: tuple[int, int] | None, heard: str) -> str:
    """For a port that has given no prompt. Empty if nothing says what it is."""
    if "waiting for download" in heard:
        start = "\nThis ESP32 is in download mode: press its reset button, without BOOT."
        return f"{start} If it is new, it needs MicroPython.{_esp_steps(port, heard)}"
    is_esp = usb_id and usb_id[0] in (ESPRESSIF, *_SERIAL_CHIP_MAKERS) or "rst:0x" in heard
    if is_esp:
        return f"\nThis looks like an ESP32, which comes without it.{_esp_steps(port, heard)}"
    return ""


def _esp_steps(port: str, heard: str) -> str:
    """The boot ROM of a C3 or S3 names its chip, and that of a classic ESP32 its date."""
    if chip := re.search("ESP-ROM:esp32(c3|s3)", heard):
        return f" It is an ESP32-{chip[1].upper()}:" + instructions(f"esp32-{chip[1]}", port)
    if re.search("ets (Jun  ?8 2016|Jul 29 2019)", heard):
        return " It is a classic ESP32:" + instructions("esp32", port)
    return (
        f" `esptool --port {port} flash-id` names its chip. For a classic ESP32:"
        + instructions("esp32", port)
        + f"\nA C3 takes {_IMAGES['esp32-c3']} and an S3 {_IMAGES['esp32-s3']}, "
        "each at 0 in place of 0x1000."
    )


def _picos_in_boot_mode() -> Iterator[str]:
    for drive in _drives():
        with contextlib.suppress(OSError):
            info = (drive / "INFO_UF2.TXT").read_text("latin-1")
            yield from (board for board, name in _DRIVES.items() if f"Board-ID: {name}" in info)
    for device in _ROOT.glob("sys/bus/usb/devices/*"):  # Linux may not have mounted the drive
        with contextlib.suppress(OSError, KeyError):
            if int((device / "idVendor").read_bytes(), 16) == RASPBERRY_PI:
                yield _BOOT_PRODUCTS[(device / "idProduct").read_text("ascii").strip()]


def _drives() -> list[Path]:
    if sys.platform == "win32":
        return [Path(f"{letter}:/") for letter in string.ascii_uppercase[3:]]
    drives: list[Path] = []
    for pattern in _MOUNT_PATTERNS:
        with contextlib.suppress(OSError):
            drives += _ROOT.glob(pattern)
    return drives
