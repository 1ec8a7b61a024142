"""Lists the meters that are polled: the configured ones, or else those that searches have found."""

from umbus_logger.polling.meter import Meter, find_meter
from umbus_logger.system import files
from umbus_logger.system.errors import ConfigError

DISCOVERED_PATH = "/meters.json"
SMALL_FROM_S = 1_767_225_600  # Counted from 2026, a time takes no heap on a board.


class Roster:
    # The readings from this seq on were dated with this offset of the clock.
    dated_from_seq = 0
    dated_with_s: int | None = None

    def __init__(self, entries: list[dict]) -> None:
        # The list is replaced whole, since a cycle may be going through it.
        self.meters: list[Meter] = []
        self.revision = 0
        # Until the first poll: the UTC and seq of each meter's last dated reading in the log.
        self.logged: dict[Meter, tuple[int, int]] = {}
        self.configure(entries)

    def configure(self, entries: list) -> None:
        """Replaces the meters by these entries, or by the discovered ones if there are none.

        A meter that is known stays the same object, with its schedule and its last reading. For a
        meter that does not change, the list may hold that object in place of an entry. The list is
        emptied.
        """
        self.discovers = not entries
        self.discovery_due = False
        if self.discovers:
            discovered = _load_discovered()
            entries = discovered.get("meters", [])
            self.discovery_due = not discovered.get("complete")
        meters = []
        # The list is emptied on the way, so that the meters fill the gaps that the entries leave.
        while entries:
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
        """Finds the meter that a request names by `address`, by `name`, or by `meter`.

        `meter` is a name, or else an address.
        """
        if "address" in request:
            return self.find(str(request["address"]).upper())
        if "name" in request:
            return self.named(request["name"])
        label = request.get("meter")
        return self.named(label) or self.find(str(label).upper())

    def resume_schedule(self, uptime_s: int, clock_offset_s: int) -> None:
        """Counts each meter's last logged reading as its last poll, once the time is known.

        That spares a meter a second read-out in one interval, as some ration their read-outs.
        """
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
    """Reads the file of discovered meters. One without a checksum is checked as a configuration."""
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
