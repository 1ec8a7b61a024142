"""The job that publishes the log's readings. The cursor passes one only when it is acknowledged."""

from umbus_logger.formats.messages import ReadingMessage
from umbus_logger.formats.text import topic_level
from umbus_logger.store.corrections import Corrections
from umbus_logger.store.readout import Reading
from umbus_logger.system.errors import NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.state import UplinkState
    from umbus_logger.uplink.mqtt import Payload, Session

_READINGS_PER_TURN = 100  # then the cursor is saved, and other news have their turn
_SKIPPED_BETWEEN_PAUSES = 25
_LARGE_BYTES = 3000
_LEAST_KEPT_BYTES = 2048  # by the reader, within the row's working heap
_MOST_KEPT_BYTES = 65536
_HEAP_TRIES = 3


class Readings:
    _reader: "Iterator[Reading | None] | None" = None
    _read_seq = 0  # the last that the reader has given, or may leave out
    _next_seq = 0  # to be sent

    def __init__(
        self,
        log: "Log",
        bus: "Bus",
        roster: "Roster",
        places: "Places",
        state: "UplinkState",
        jobs: "Jobs",
        logger_name: "Callable[[], str]",
    ) -> None:
        self._log = log
        self._corrections = Corrections(log.folder)
        self._bus = bus
        self._roster = roster
        self._places = places
        self._state = state
        self._jobs = jobs
        self._logger_name = logger_name

    async def take_turn(self, session: "Session") -> None:
        """Publishes up to a hundred readings from the cursor on, and saves the cursor."""
        log, state = self._log, self._state
        if session.limit and log.cursor < state.last_cursor:
            session.limit.doubt()  # They may be asked for again because the limit was raised.
        await session.drain()
        self._start_over()
        for _ in range(_READINGS_PER_TURN):
            if log.cursor != state.last_cursor:  # A command or a full log has moved it.
                break
            if not await self._publish_next(session):
                state.status_due_s = 0
                break
            if self._jobs.is_crowded("poll"):
                break
        await session.drain()
        async with self._bus.lock:
            log.save_cursor()

    def _start_over(self) -> None:
        """Goes on at the cursor. A reader that has not passed it is still good."""
        self._next_seq = self._state.last_cursor = self._log.cursor
        if self._read_seq >= self._next_seq:
            self._release()

    def _release(self) -> None:
        self._reader, self._read_seq = None, 0

    async def _publish_next(self, session: "Session") -> bool:
        """Returns whether there was a reading."""
        if not (reading := await self._next_reading()):
            return False
        topic, payload = await self._compose(session, reading)
        await session.send(topic, payload, False, reading.seq)
        if self._state.heap_failures:
            await session.drain()
            self._state.heap_failures = 0
        return True

    async def _compose(self, session: "Session", reading: Reading) -> "tuple[bytes, Payload]":
        """Makes a reading's topic and message. One that cannot be decoded goes out raw.

        A heap that is short only for a moment must not cost a reading its values. So the reading
        goes out as "too large for this board" only after several turns have failed at it.
        """
        state, name, place = self._state, self._logger_name(), self._places.place_of(reading)
        is_hopeless = state.heap_failures >= _HEAP_TRIES and reading.seq == state.tried_seq
        problem = "too large for this board" if is_hopeless else None
        state.tried_seq = reading.seq
        try:
            message = ReadingMessage(reading, name, place.key, problem, place.name)
            payload = await session.measure(message)
        except Exception as error:
            if isinstance(error, (MemoryError, NoRoomError)):
                raise
            message = ReadingMessage(reading, name, None, "decoder failure", place.name)
            payload = await session.measure(message)
        level = topic_level(self._places.topic_name(place, reading.address(), message.header.id))
        topic = b"".join((session.prefix, level, b"/reading"))
        if session.limit and (room := session.limit.room(topic, payload)):
            payload = await session.measure(
                session.limit.cut_reading(message, reading, place, room)
            )
        return topic, payload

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
        kept_bytes = _LEAST_KEPT_BYTES + self._jobs.borrow("mqtt.readings", wanted_bytes)
        return follow_log(self._log, self._next_seq, kept_bytes)


def load(parts: "Parts") -> Readings:
    return Readings(
        parts.log, parts.bus, parts.roster, parts.places, parts.uplink, parts.jobs,
        lambda: parts.settings.current["name"],
    )  # fmt: skip
