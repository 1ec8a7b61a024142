"""Readings as JSON and CSV, the same on a board and on a PC."""
