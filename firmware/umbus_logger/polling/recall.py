"""Takes from the log, at the start, what a restart would make the roster forget."""

from umbus.master import manufacturer_of, secondary_address
from umbus_logger.polling.roster import SMALL_FROM_S
from umbus_logger.store.readout import each_frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.readout import Reading


class Recall:
    def __init__(self, roster: "Roster") -> None:
        self._roster = roster
        self._next_index = 0

    def take(self, reading: "Reading") -> None:
        """Notes a reading as its meter's latest, with its time and its maker."""
        meter = self._find_in_turn(reading.address())
        if not meter:
            return
        meter.last, meter.last_seq = reading.bookmark, reading.seq
        if reading.time_s:
            self._roster.logged[meter] = (reading.time_s - SMALL_FROM_S, reading.seq)
        if not meter.manufacturer:
            first_frame = next(each_frame(reading.readout))
            meter.note_manufacturer(manufacturer_of(secondary_address(first_frame)))

    def _find_in_turn(self, address: str) -> "Meter | None":
        """Searches on from the last meter, since nearly all readings are in the roster's order."""
        meters = self._roster.meters
        for _ in meters:
            meter = meters[self._next_index % len(meters)]
            self._next_index += 1
            if meter.address == address:
                return meter
        return None
