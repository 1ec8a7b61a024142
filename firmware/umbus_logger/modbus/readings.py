"""Finds the latest reading that a map's `meter` stands for, and never another meter's."""

from umbus_logger.alarms.state import alarm_bit
from umbus_logger.config.modbus_map import meter_for
from umbus_logger.store.readout import Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log

_MOVED = alarm_bit("meter_moved")


class LatestReadings:
    def __init__(self, roster: "Roster", log: "Log", places: "Places") -> None:
        self._roster = roster
        self._log = log
        self._places = places

    def arrangement(self) -> tuple:
        """Returns a value that changes whenever `find` may come to another meter."""
        return self._roster.revision, [meter.last_seq for meter in self._moved()]

    def find(self, label: str) -> "tuple[Meter | None, bytes, bytes | None]":
        """Returns the entry whose polls bring its readings, the latest read-out, and its key.

        A name goes by the register of meters, so it follows a meter to another's address.
        """
        home = meter_for(self._roster, label)
        if not home:
            print("modbus: no meter has the name or address", label)
            return None, b"", None
        moved = self._moved()
        by_name = home.name == label or home in moved
        candidates = moved + [home] if by_name and home.name else [home]
        for meter in sorted(set(candidates), key=lambda each: -each.last_seq):
            if readout := self._log.look_up(meter.last_seq, meter.last):
                place = self._places.place_of(Reading("", meter.last_seq, None, readout))
                if place.name == home.name or not by_name:
                    return meter, readout, place.key
        return home, b"", None

    def _moved(self) -> "list[Meter]":
        """Lists the entries at whose address the meter of another name answers."""
        return [meter for meter in self._roster.meters if meter.alarm_bits & _MOVED]
