"""Signed releases: what is let in, how it gets onto the flash, and its trial."""
