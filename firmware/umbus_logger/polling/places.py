"""Books each reading to the place where its meter stood, whatever is configured today."""

from umbus_logger.polling.meter import has_id
from umbus_logger.store.register import Place, Register, header_of, meter_of
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.polling.enrolment import Enrolment
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.store.reader import Reading

_HEADER_FROM = 6  # in a frame: the CI field, and a secondary address
_HEADER_TO = 15


class Places:
    def __init__(self, roster: "Roster", log: "FlashLog", alarms: "Alarms") -> None:
        self.register = Register()
        # A log from before the register gets its names from the first cycle, and waits for it.
        has_backlog = bool(roster.meters) and log.cursor < log.end_seq
        self.awaits_cycle = has_backlog and not files.size_bytes(self.register.path)
        if self.awaits_cycle:
            roster.logged = {}  # so that it comes at once
        self.changes = 0  # counts the meters that may have been new, or newly named
        self._roster = roster
        self._log = log
        self._alarms = alarms
        self._enrolment: Enrolment | None = None  # for the length of a cycle
        # From this seq on the register agrees with the roster, but for the odd addresses.
        self._plain_from_seq = self._revision = 0
        self._odd: set[str] = set()

    def place_of(self, reading: "Reading") -> "Place":
        address = reading.address()
        meter = self._roster.find(address)
        if meter and self._is_plain(address, reading.seq):
            return Place(meter.name, meter.key(), False)
        place = self.register.place_of(reading)
        key = place and place.key or (meter.key() if meter else None)
        if place:
            return Place(place.name, key, place.shares_id)
        return Place(meter.name if meter else None, key, False)

    def topic_name(self, place: "Place", address: str, meter_id: str | None) -> str:
        """What stands for a meter in topics: its name, else its id, else its address."""
        if place.name:
            return place.name
        name = meter_id if meter_id and has_id(meter_id) and not place.shares_id else address
        return "@" + name if self._roster.named(name) else name

    def enter(self, meter: "Meter", frame: bytes, before: bytes, utc_s: int | None) -> None:
        """Before a read-out is logged, with the bus's lock. `before` is the meter's last one."""
        is_known = self._is_plain(meter.address, meter.last_seq) and before
        if not is_known or not header_of(before).endswith(frame[_HEADER_FROM:_HEADER_TO]):
            self._enrol(meter, frame, utc_s)

    def end_cycle(self, *_: object) -> None:
        self._enrolment, self.awaits_cycle = None, False
        self.register.known.clear()

    def _enrol(self, meter: "Meter", frame: bytes, utc_s: int | None) -> None:
        address, seq = meter.address, self._log.next_seq()
        # Until it turns out that only this reading is concerned, since this may fail halfway.
        plain_from_seq, self._plain_from_seq = self._plain_from_seq, seq + 1
        self.register.known.clear()
        self.changes += 1
        if not self._enrolment:
            with PassingImports():
                from umbus_logger.polling.enrolment import Enrolment
            self._enrolment = Enrolment(self.register, self._roster, self._alarms)
        if self._enrolment.enter(meter, frame, seq, utc_s):
            return
        _, place = self.register.places(address, meter_of(frame))[-1]
        if place == Place(meter.name, meter.key(), False):
            self._odd.discard(address)
        elif place.shares_id and address not in self._odd:
            self._odd.add(address)
            return  # its namesake does not know yet
        else:
            self._odd.add(address)
        self._plain_from_seq = plain_from_seq

    def _is_plain(self, address: str, seq: int) -> bool:
        if self._revision != self._roster.revision:
            self._revision, self._plain_from_seq = self._roster.revision, self._log.next_seq()
        return seq >= self._plain_from_seq and address not in self._odd
