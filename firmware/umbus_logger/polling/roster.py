"""The meters that are polled: the configured ones, or else those that searches have found."""

from umbus_logger.polling.meter import Meter, find_meter
from umbus_logger.system import files
from umbus_logger.system.errors import ConfigError

DISCOVERED_PATH = "/meters.json"
SMALL_FROM_S = 1_767_225_600  # counted from 2026, a time takes no heap on a board


class Roster:
    # The readings from this seq on were dated with this offset of the clock.
    dated_from_seq = 0
    dated_with_s: int | None = None

    def __init__(self, entries: list[dict]) -> None:
        self.meters: list[Meter] = []  # replaced whole, as a cycle may be going through it
        self.revision = 0
        # Until the first poll: the UTC and seq of each meter's last dated reading in the log.
        self.logged: dict[Meter, tuple[int, int]] = {}
        self.configure(entries)

    def configure(self, entries: list) -> None:
        """A meter that is known stays the same object, with its schedule and its last reading.

        One that does not change may stand in the place of its entry.
        """
        self.discovers = not entries
        self.discovery_due = False
        if self.discovers:
            discovered = _load_discovered()
            entries = discovered.get("meters", [])
            self.discovery_due = not discovered.get("complete")
        meters = []
        while entries:  # emptied as we go, so that the meters fill the gaps that they leave
            entry = entries.pop(0)
            if isinstance(entry, dict):
                known = self.find(entry["address"])
                entry = known.configure(entry) if known else Meter(entry)
            meters.append(entry)
        self.meters = meters
        self.revision += 1

    def add(self, entry: dict) -> None:
        self.meters = self.meters + [Meter(entry)]
        self.revision += 1

    def save_discovered(self) -> None:
        entries = [meter.entry() for meter in self.meters]
        files.overwrite(DISCOVERED_PATH, {"meters": entries, "complete": not self.discovery_due})

    def find(self, address: str) -> Meter | None:
        return find_meter(self.meters, address)

    def named(self, name: object) -> Meter | None:
        for meter in self.meters:
            if name and meter.name == name:
                return meter
        return None

    def asked(self, request: dict) -> Meter | None:
        """By the request's `address`, its `name`, or its `meter`: a name, or else an address."""
        if "address" in request:
            return self.find(str(request["address"]).upper())
        if "name" in request:
            return self.named(request["name"])
        label = request.get("meter")
        return self.named(label) or self.find(str(label).upper())

    def resume_schedule(self, uptime_s: int, clock_offset_s: int) -> None:
        """Spares the meters a second read-out in one interval: some ration them."""
        offset_s = clock_offset_s - SMALL_FROM_S
        for meter, (logged_s, seq) in self.logged.items():
            if meter.polled_s is None and logged_s - offset_s <= uptime_s:
                meter.polled_s = logged_s - offset_s
                if meter.last_seq == seq:
                    meter.read_s = meter.polled_s
        self.logged = {}


def names_a_meter(request: dict) -> bool:
    return "meter" in request or "address" in request or "name" in request


def _load_discovered() -> dict:
    discovered = files.load_or_empty(DISCOVERED_PATH)
    if discovered and "crc" not in discovered:
        from umbus_logger.config.check import check
        from umbus_logger.config.document import parse

        try:
            discovered["meters"] = check(
                {"meters": parse(files.read_bytes(DISCOVERED_PATH))["meters"]}
            )["meters"]
        except (ConfigError, KeyError):
            files.discard(DISCOVERED_PATH)
            return {}
    return discovered
