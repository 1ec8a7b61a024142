"""Finds the board among this PC's serial ports."""

import os

from serial.tools import list_ports

from umbus_tools.deployment.blank_boards import ESPRESSIF, MICROPYTHON_ON_PICO, pico_in_boot_mode
from umbus_tools.errors import CommandError

UsbId = tuple[int, int] | None  # vendor and product

_WINDOWS_DEVICES = "\\\\.\\"  # as some programs write COM10


def find(port: str, only: UsbId = None) -> str | None:
    """None while it is not there. With "auto", `only` keeps to the board that was just reset."""
    if port != "auto" and (os.path.exists(port) or "://" in port):
        return port
    listed = list_ports.comports()
    if port != "auto":  # COM3 is no file
        wanted = port.removeprefix(_WINDOWS_DEVICES).rstrip(":").upper()
        return next((each.device for each in listed if each.device.upper() == wanted), None)
    on_usb = [each for each in listed if each.vid and only in (None, (each.vid, each.pid))]
    # A chip's own USB is no M-Bus converter, whereas a serial adapter may be either.
    boards = [e for e in on_usb if e.vid == ESPRESSIF or (e.vid, e.pid) == MICROPYTHON_ON_PICO]
    if not boards and not only and (advice := pico_in_boot_mode()):
        raise CommandError(advice)
    if len(boards or on_usb) > 1:
        found = ", ".join(sorted(f"{each.device} ({each.description})" for each in on_usb))
        raise CommandError(f"expected one USB serial port, found {found}; name it with --device")
    return next((each.device for each in boards or on_usb), None)


def usb_id(port: str) -> UsbId:
    for each in list_ports.comports():
        if each.device in (port, os.path.realpath(port)) and each.vid and each.pid:
            return each.vid, each.pid
    return None
