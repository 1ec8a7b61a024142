"""Books each reading to the place where its meter stood, whatever is configured today."""

from umbus_logger.places.register import Place, Register, has_id
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.store.readout import Reading


class Places:
    """Most readings are *plain*: the register says of them what the roster says.

    A plain reading needs no look into the register's file. enrolment.py keeps `plain_from_seq`
    and `odd_addresses` up to date.
    """

    changes = 0  # counts the meters that may have been new, or newly named
    plain_from_seq = 0
    _revision = 0  # of the roster, when `plain_from_seq` was set

    def __init__(self, roster: "Roster", log: "Log") -> None:
        self.register = Register()
        self.odd_addresses: set[str] = set()  # whose readings are never plain
        # A log from before the register gets its names from the first cycle, and waits for it.
        has_backlog = bool(roster.meters) and log.cursor < log.end_seq
        self.awaits_cycle = has_backlog and not files.size_bytes(self.register.path)
        if self.awaits_cycle:
            roster.logged = {}  # The first cycle then comes at once.
        self._roster = roster
        self._log = log

    def place_of(self, reading: "Reading") -> "Place":
        """Returns the name and the key that were in force for a reading."""
        address = reading.address()
        meter = self._roster.find(address)
        if meter and self.is_plain(address, reading.seq):
            return Place(meter.name, meter.key(), False)
        place = self.register.place_of(reading)
        key = place and place.key or (meter.key() if meter else None)
        if place:
            return Place(place.name, key, place.shares_id)
        return Place(meter.name if meter else None, key, False)

    def topic_name(self, place: "Place", address: str, meter_id: str | None) -> str:
        """Gives what stands for a meter in topics: its name, else its id, else its address."""
        if place.name:
            return place.name
        name = meter_id if meter_id and has_id(meter_id) and not place.shares_id else address
        return "@" + name if self._roster.named(name) else name

    def is_plain(self, address: str, seq: int) -> bool:
        """Tells whether the roster alone names the reading with this address and seq."""
        if self._revision != self._roster.revision:
            self._revision, self.plain_from_seq = self._roster.revision, self._log.next_seq()
        return seq >= self.plain_from_seq and address not in self.odd_addresses
