"""Wired M-Bus for MicroPython and CPython."""
