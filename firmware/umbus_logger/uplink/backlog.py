"""The readings that wait for the broker. The cursor passes one only when it is acknowledged."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.places import Places
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.store.reader import Reading

_SKIPPED_BETWEEN_PAUSES = 25
_LARGE_BYTES = 3000
_MOST_KEPT_BYTES = 65536  # by the reader
_LEAST_KEPT_BYTES = 4096


class Backlog:
    def __init__(
        self,
        log: "FlashLog",
        bus: "Bus",
        latest: "Callable[[int], Reading | None]",
        is_clock_coming: "Callable[[], bool]",
        places: "Places",
    ) -> None:
        """`latest` gives a reading by its seq, if that takes no reader with the heap it needs."""
        self.log = log
        self.places = places
        self.give_way = bus.give_way
        self._bus_lock = bus.lock
        self._latest = latest
        self._is_clock_coming = is_clock_coming
        self._reader: Iterator[Reading | None] | None = None
        self._kept_bytes = _MOST_KEPT_BYTES
        self._read_seq = 0  # the last that the reader has given, or may leave out
        self._next_seq = 0  # to be sent
        self._cursor = 0  # as we left it; a command may rewind it, and a full log moves it on
        self._was_rewound = False

    def has_readings(self) -> bool:
        """One that is sent without its time stays so, and is held while that may yet come."""
        log = self.log
        if self.places.awaits_cycle:
            return False
        return log.cursor < log.end_seq and not (log.untimed_from_seq and self._is_clock_coming())

    def is_disturbed(self) -> bool:
        """Whether the cursor was moved by another. Then `start_over`, once nothing is in flight."""
        return self.log.cursor != self._cursor

    def is_rewound(self) -> bool:
        """Since this was last asked."""
        was_rewound, self._was_rewound = self._was_rewound or self.log.cursor < self._cursor, False
        return was_rewound

    def start_over(self) -> None:
        """Goes on at the cursor. A reader that has not passed it is still good."""
        self._was_rewound = self.is_rewound()
        self._next_seq = self._cursor = self.log.cursor
        if self._read_seq >= self._cursor:
            self.release()

    def release(self) -> None:
        self._reader, self._read_seq = None, 0

    def keep_less(self) -> bool:
        """Until it has caught up, the reader takes less heap and more time. False if it cannot."""
        self.release()
        was_more = self._kept_bytes > _LEAST_KEPT_BYTES
        self._kept_bytes = max(self._kept_bytes // 2, _LEAST_KEPT_BYTES)
        return was_more

    async def next_reading(self) -> "Reading | None":
        if self._next_seq >= self.log.end_seq:
            self._kept_bytes = _MOST_KEPT_BYTES
            return None
        if reading := self._latest(self._next_seq):
            if reading.seq + 1 == self.log.end_seq:  # caught up
                self.release()
        else:
            skipped = 0
            while (reading := self._read()) and reading.seq < self._next_seq:
                skipped += 1
                if skipped % _SKIPPED_BETWEEN_PAUSES == 0:
                    await self.give_way()
        if reading:
            self._next_seq = reading.seq + 1
            if len(reading.readout) > _LARGE_BYTES:
                self.release()  # it holds a second copy
        return reading

    def note_delivery(self, seq: int) -> None:
        if not self.is_disturbed():
            self.log.cursor = self._cursor = seq + 1

    async def save_cursor(self) -> None:
        async with self._bus_lock:
            self.log.save_cursor()

    def _read(self) -> "Reading | None":
        reader = self._reader or self.log.follow(self._next_seq, self._kept_bytes)
        read_seq = self._read_seq
        self.release()  # a reader that fails is spent
        reading = next(reader)
        self._reader = reader
        self._read_seq = max(reading.seq if reading else read_seq, self._next_seq - 1)
        return reading
