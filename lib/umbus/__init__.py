"""Wired M-Bus for MicroPython and CPython. Importing it loads the decoder, and not the master."""

from umbus.decoder import decode, decode_each, decode_readout, forget_layouts, forget_tables
from umbus.errors import DecodeError, Error
from umbus.telegram import Telegram

__all__ = (
    "DecodeError",
    "Error",
    "Telegram",
    "decode",
    "decode_each",
    "decode_readout",
    "forget_layouts",
    "forget_tables",
)
