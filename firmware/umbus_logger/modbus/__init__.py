"""Modbus TCP: read-only, and answered from the latest readings. See docs/modbus.md."""
