"""Holds the configuration that is in force, and names its files."""

CONFIG_PATH = "/config.json"
LAST_GOOD_PATH = "/config.good.json"


class Settings:
    def __init__(self, current: dict, error: str = "") -> None:
        """Keeps a configuration. With an `error` in config.json, it is the last one that worked."""
        # A change replaces the whole dict, so `is` tells whether there has been one.
        self.current = current
        self.error = error
