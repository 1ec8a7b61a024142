"""A meter that a search has found."""

from umbus.header import medium_name
from umbus.master import manufacturer_of

__all__ = ["Found"]


class Found:
    """Who a meter is and how to reach it. What its replies do not tell is None.

    `duplicate` marks an address that several meters share, so that none can be read by it.
    `rationed` marks a meter that has gone on acknowledging, but has refused a telegram.
    """

    # Defaults live on the class and the rest is derived: a board may hold 250 of these.
    duplicate = rationed = False
    wake_up: bool | str = False
    reply_window_ms = 0
    reached_at: int | str | None = None  # if not at `secondary`

    def __init__(self, secondary: str | None, primary: int | None, baud: int) -> None:
        self.secondary = secondary
        self.primary = primary
        self.baud = baud

    @property
    def address(self) -> int | str:
        """The address at which it has answered."""
        return (self.secondary or "") if self.reached_at is None else self.reached_at

    @property
    def id(self) -> str | None:
        name = self.secondary or self.reached_at
        return name[:8] if isinstance(name, str) else None

    @property
    def manufacturer(self) -> str | None:
        return manufacturer_of(self.secondary or "")

    @property
    def version(self) -> int | None:
        return self._byte(12)

    @property
    def medium(self) -> str | None:
        code = self._byte(14)
        return None if code is None else medium_name(code)

    def config_entry(self) -> dict:
        """Its entry for `meters` in config.json."""
        entry: dict = {"address": self.address, "baud": self.baud}
        if self.reply_window_ms:
            entry["reply_window_ms"] = self.reply_window_ms
        if self.wake_up:
            entry["wake_up"] = self.wake_up
        return entry

    def _byte(self, at: int) -> int | None:
        text = (self.secondary or "")[at : at + 2]
        return None if text in ("", "FF") else int(text, 16)
