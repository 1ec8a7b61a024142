"""Has the meters' `info` looked at after a change, and every hour."""

from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.polling.places import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.uplink.mqtt import Session

_LOOK_EVERY_S = 3600
_METERS_PER_TURN = 10  # then new readings go first again


class InfoNews:
    def __init__(
        self,
        roster: "Roster",
        log: "FlashLog",
        places: "Places",
        time: "Timekeeper",
        must_wait: "Callable[[], bool]",
    ) -> None:
        """It `must_wait` while the page needs the heap."""
        self._must_wait = must_wait
        self._roster = roster
        self._log = log
        self._places = places
        self._time = time
        self._told: list[int] = []
        self._next = 0  # in the roster
        self._looked_at: tuple = (0, -1, 0)  # the log's end, the register's changes, the uptime

    def has_news(self) -> bool:
        """Only once a cycle has ended, and its readings have gone."""
        log, (end_seq, changes, uptime_s) = self._log, self._looked_at
        if not end_seq < log.end_seq == log.cursor == log.next_seq() or self._must_wait():
            return False
        return changes != self._places.changes or self._time.uptime_s() > uptime_s + _LOOK_EVERY_S

    async def take_turn(self, session: "Session", prefix: bytes) -> None:
        looked_at = (self._log.end_seq, self._places.changes, self._time.uptime_s())
        meters = self._roster.meters
        try:
            if len(self._told) < len(meters):
                self._told = self._told + [0] * (len(meters) - len(self._told))
            turn = list(enumerate(meters[self._next : self._next + _METERS_PER_TURN], self._next))
            with PassingImports():
                from umbus_logger.uplink.meter_info import publish_changes
            await publish_changes(session, prefix, turn, self._log, self._places, self._told)
        except MemoryError:
            if not session.is_intact():
                raise  # otherwise these wait for the next look: labels are worth no service's heap
        self._next += _METERS_PER_TURN
        if self._next >= len(meters):
            self._next, self._looked_at = 0, looked_at
