"""Reads a configuration and a list of flats as people write them, and makes them clean."""
