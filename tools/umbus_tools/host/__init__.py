"""The firmware, and a broker for it, on a PC."""
