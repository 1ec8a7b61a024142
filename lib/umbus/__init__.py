"""Wired M-Bus for MicroPython and CPython. Importing it loads the decoder, and not the master."""

from umbus.errors import DecodeError, Error
from umbus.frames import decode, decode_each, decode_readout

__all__ = ("DecodeError", "Error", "decode", "decode_each", "decode_readout")
