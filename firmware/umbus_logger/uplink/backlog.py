"""The job that fetches the next readings to upload. readings.py sends them."""

from umbus_logger.store.corrections import Corrections
from umbus_logger.store.readout import Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.jobs import Jobs

_ROW = "mqtt.backlog"
_READING_BYTES = 120  # the heap that one takes, beside its read-out
_LEAST_BATCH_BYTES = 1200  # within the row's working heap
_MORE_BATCH_BYTES = 8000
_SKIPPED_BETWEEN_PAUSES = 25
_LARGE_BYTES = 3000
_LEAST_KEPT_BYTES = 1536  # by the reader, within the row's working heap
_MOST_KEPT_BYTES = 65536


class Backlog:
    _reader: "Iterator[Reading | None] | None" = None
    _read_seq = 0  # the last that the reader has given, or may leave out
    _next_seq = 0  # to be fetched

    def __init__(self, log: "Log", bus: "Bus", roster: "Roster", jobs: "Jobs") -> None:
        self._log = log
        self._corrections = Corrections(log.folder)
        self._bus = bus
        self._roster = roster
        self._jobs = jobs

    async def fetch(self) -> list[Reading]:
        """Returns readings from the cursor on, as many as the heap can spare room for."""
        self._next_seq = self._log.cursor
        if self._read_seq >= self._next_seq:  # A reader that has not passed the cursor is good.
            self._release()
        readings = []
        left_bytes = _LEAST_BATCH_BYTES + self._jobs.borrow(_ROW, _MORE_BATCH_BYTES)
        while left_bytes > 0 and (reading := await self._next_reading()):
            readings.append(reading)
            left_bytes -= _READING_BYTES + len(reading.readout)
            await self._bus.give_way()
        return readings

    def _release(self) -> None:
        self._reader, self._read_seq = None, 0

    async def _next_reading(self) -> Reading | None:
        if self._next_seq >= self._log.end_seq:
            return None
        if reading := self._latest(self._next_seq):
            if reading.seq + 1 == self._log.end_seq:  # The uplink has caught up.
                self._release()
        else:
            skipped = 0
            while (reading := self._read()) and reading.seq < self._next_seq:
                skipped += 1
                if skipped % _SKIPPED_BETWEEN_PAUSES == 0:
                    await self._bus.give_way()
        if reading:
            self._next_seq = reading.seq + 1
            if len(reading.readout) > _LARGE_BYTES:
                self._release()  # The reader holds a second copy.
        return reading

    def _latest(self, seq: int) -> Reading | None:
        """Gives a reading that is still its meter's latest, which spares reading a segment."""
        log, offset_s = self._log, self._roster.dated_with_s
        if offset_s is not None and seq >= self._roster.dated_from_seq:
            for meter in self._roster.meters:
                if meter.last_seq == seq and meter.read_s is not None:
                    readout = log.look_up(seq, meter.last)
                    reading = Reading(log.id, seq, meter.read_s + offset_s, readout)
                    return self._corrections.apply(reading) if readout else None
        return None

    def _read(self) -> Reading | None:
        reader, read_seq = self._reader or self._new_reader(), self._read_seq
        self._release()  # A reader that fails is spent.
        reading = next(reader)
        self._reader = reader
        self._read_seq = max(reading.seq if reading else read_seq, self._next_seq - 1)
        return reading

    def _new_reader(self) -> "Iterator[Reading | None]":
        """The less heap the reader can borrow, the more often it goes through a segment."""
        from umbus_logger.store.reader import follow_log  # Only a backlog needs its heap.

        wanted_bytes = min(2 * self._log.slots.kept_bytes, _MOST_KEPT_BYTES)
        kept_bytes = _LEAST_KEPT_BYTES + self._jobs.borrow(_ROW, wanted_bytes)
        return follow_log(self._log, self._next_seq, kept_bytes)


def load(parts: "Parts") -> Backlog:
    return Backlog(parts.log, parts.bus, parts.roster, parts.jobs)
