"""The job that publishes the log's readings. The cursor passes one only when it is acknowledged."""

from umbus_logger.formats.messages import ReadingMessage
from umbus_logger.formats.text import topic_level
from umbus_logger.system.errors import NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.app.parts import Parts
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.bus import Bus
    from umbus_logger.store.log import Log
    from umbus_logger.store.readout import Reading
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.state import UplinkState
    from umbus_logger.uplink.mqtt import Payload, Session

_HEAP_TRIES = 3


class Readings:
    def __init__(
        self,
        log: "Log",
        bus: "Bus",
        places: "Places",
        state: "UplinkState",
        jobs: "Jobs",
        logger_name: "Callable[[], str]",
    ) -> None:
        self._log = log
        self._bus = bus
        self._places = places
        self._state = state
        self._jobs = jobs
        self._logger_name = logger_name

    async def send(self, session: "Session", readings: "list[Reading]") -> None:
        """Publishes readings that backlog.py has fetched, and saves the cursor."""
        log, state = self._log, self._state
        # The two cursors differ once a command or a full log has moved the log's.
        while readings and log.cursor == state.last_cursor and not self._jobs.is_crowded("poll"):
            await self._publish(session, readings.pop(0))
        await session.drain()
        if log.cursor >= log.end_seq:
            state.status_due_s = 0
        async with self._bus.lock:
            log.save_cursor()

    async def _publish(self, session: "Session", reading: "Reading") -> None:
        topic, payload = await self._compose(session, reading)
        await session.send(topic, payload, False, reading.seq)
        if self._state.heap_failures:
            await session.drain()
            self._state.heap_failures = 0

    async def _compose(self, session: "Session", reading: "Reading") -> "tuple[bytes, Payload]":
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


def load(parts: "Parts") -> Readings:
    return Readings(
        parts.log, parts.bus, parts.places, parts.uplink, parts.jobs,
        lambda: parts.settings.current["name"],
    )  # fmt: skip
