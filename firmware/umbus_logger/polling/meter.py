"""Holds a configured meter's state, and works out when it is due."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from umbus_logger.store.log import Bookmark

_FAILURES_BEFORE_BACKOFF = 3
_MAX_BACKOFF_FACTOR = 4
_MAX_BACKOFF_S = 6 * 3600
_CLOCK_JITTER_S = 60
_MANUFACTURERS: dict = {}  # so that all meters of a make share one string


class Meter:
    # What few meters have stays with the class, since there may be 250.
    name: str | None = None
    options: dict = {}
    failures = alarm_bits = 0
    last_error: tuple[str, int] | None = None  # its text, and the uptime

    def __init__(self, entry: dict) -> None:
        """Makes a meter from an item of the checked configuration's "meters"."""
        self.address: str = _as_name(entry["address"])
        # Once the maker is known, the master uses that maker's timing.
        self.manufacturer: str | None = None
        self.polled_s: int | None = None  # uptime at the last attempt
        self.result = "not_read_yet"
        # Its latest reading: where the log has it, and the uptime at which it was taken.
        self.last: Bookmark | None = None
        self.last_seq = 0
        self.read_s: int | None = None
        self.configure(entry)

    def configure(self, entry: dict) -> "Meter":
        """Takes over an entry's name and options, and returns the meter itself."""
        if entry.get("name") != self.name:
            self.name = entry.get("name")
        options = {key: entry[key] for key in entry if key not in ("address", "name")}
        if options != self.options:
            self.options = options
        return self

    def entry(self) -> dict:
        """Returns the meter as an item of the configuration's "meters"."""
        entry = dict(self.options, address=self.address)
        if self.name:
            entry["name"] = self.name
        return entry

    def label(self) -> str:
        return self.name or self.address

    def key(self) -> bytes | None:
        return bytes.fromhex(self.options["key"]) if "key" in self.options else None

    def note_manufacturer(self, letters: str | None) -> None:
        self.manufacturer = _MANUFACTURERS.setdefault(letters, letters)

    def note_result(self, result: str) -> None:
        self.result = result
        if result != "ok":
            self.failures = min(self.failures + 1, 255)
        elif self.failures:
            self.failures = 0

    def interval_s(self, default_s: int) -> int:
        return self.options.get("interval_s", default_s)

    def due_s(
        self, default_interval_s: int, clock_offset_s: int | None, midnights_s: "Sequence[int]" = ()
    ) -> int:
        """Returns the uptime of the next poll.

        That is the first round time at least half an interval after the last poll. A meter with 15
        minutes that was polled at 10:09 is next due at 10:30, since 10:15 is too soon. A midnight
        takes the place of the round times near it, unless it comes too soon for the meter.

        The result is worked out afresh from the uptime, so a step of the clock can neither double
        nor stall polls.
        """
        if self.polled_s is None:
            return 0
        interval_s, gap_s = self.interval_s(default_interval_s), self.options.get("min_gap_s", 0)
        doublings = min(max(self.failures + 1 - _FAILURES_BEFORE_BACKOFF, 0), 8)
        factor = max(1, min(1 << doublings, _MAX_BACKOFF_FACTOR, _MAX_BACKOFF_S // interval_s))
        earliest_s = self.polled_s + max(factor * interval_s - interval_s // 2, gap_s)
        slot_s = earliest_s + (-earliest_s - (clock_offset_s or 0) % interval_s) % interval_s
        soonest_s = self.polled_s + max(gap_s, min(_CLOCK_JITTER_S, (interval_s + 1) // 2))
        for midnight_s in midnights_s:
            if soonest_s <= midnight_s < slot_s + max(interval_s // 2, gap_s):
                return midnight_s
        return slot_s


def find_meter(meters: list[Meter], address: str) -> Meter | None:
    for meter in meters:
        if meter.address == address:
            return meter
    return None


def _as_name(text: str) -> str:
    """Gives the same text as one of MicroPython's names, which takes 25 bytes less than a str."""
    hasattr(text, text)
    return text[:1] + text[1:]
