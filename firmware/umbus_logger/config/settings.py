"""The configuration in force, and its files."""

CONFIG_PATH = "/config.json"
LAST_GOOD_PATH = "/config.good.json"


class Settings:
    def __init__(self, current: dict, error: str = "") -> None:
        """With an `error` in config.json, `current` is the last configuration that worked."""
        self.current = current  # a change replaces it whole, so its identity tells of one
        self.error = error
