"""Says when the meters are due: at their intervals, and at each local midnight."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.system.timekeeper import Timekeeper

_DAY_S = 86400


class Schedule:
    def __init__(self, roster: "Roster", settings: "Settings", time: "Timekeeper") -> None:
        self._roster = roster
        self._settings = settings
        self._time = time
        self._today = ("", 0, 0)  # the zone's rule, and the day's start and end in UTC

    def due_meters(self) -> "list[Meter]":
        self._time.follow_trusted_clock()
        now_s, facts = self._time.uptime_s(), self._facts()
        return [meter for meter in self._roster.meters if meter.due_s(*facts) <= now_s]

    def next_due_s(self) -> int:
        """Returns the uptime at which the next meter is due, a day from now at the latest."""
        due_s, facts = self._time.uptime_s() + _DAY_S, self._facts()
        for meter in self._roster.meters:
            due_s = min(due_s, meter.due_s(*facts))
        return due_s

    def ms_until(self, uptime_s: int) -> int:
        return max(0, (uptime_s - self._time.uptime_s()) * 1000 - self._time.fraction_ms)

    def midnights_s(self) -> tuple[int, ...]:
        """Returns the last and the next local midnight in UTC, or nothing without a clock."""
        rule, utc_s = self._settings.current["time_zone"], self._time.utc_s()
        if utc_s is None:
            return ()
        if rule != self._today[0] or not self._today[1] <= utc_s < self._today[2]:
            self._today = _find_today(rule, utc_s)
        return self._today[1:]

    def _facts(self) -> tuple:
        """Returns the arguments of `Meter.due_s`, with the midnights as uptimes."""
        offset_s = self._time.offset_s
        if self._roster.logged and offset_s is not None:
            self._roster.resume_schedule(self._time.uptime_s(), offset_s)
        midnights_s = [utc_s - (offset_s or 0) for utc_s in self.midnights_s()]
        return self._settings.current["interval_s"], offset_s, midnights_s


def _find_today(rule: str, utc_s: int) -> tuple[str, int, int]:
    from umbus_logger.clock.zone import Zone

    zone = Zone(rule)
    day = zone.day_of(utc_s)
    return rule, zone.start_s(day), zone.start_s(day + 1)
