"""Keeps which alarms are on, and adds a row to a file for each change. See docs/formats.md."""

from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.meter import Meter
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper

ALARMS_PATH = "/alarms"
_LONGEST_DETAIL = 160
# A meter's alarms come first, then the logger's. An alarm's index is its bit in `alarm_bits`.
ALARM_NAMES = (
    "meter_silent",
    "meter_fault",
    "meter_exchanged",
    "meter_moved",
    "counter_fell",
    "leak",
    "standstill",
    "log_nearly_full",
    "battery_low",
    "readings_lost",
    "month_ends_dropped",
    "file_damaged",
)


def alarm_bit(name: str) -> int:
    return 1 << ALARM_NAMES.index(name)


def alarms_of(holder: "Meter | Alarms") -> list[str]:
    """Names the active alarms of a meter, or the logger's own."""
    bits = holder.alarm_bits
    return [name for name in ALARM_NAMES if bits & alarm_bit(name)] if bits else []


class Alarms:
    def __init__(self, log: "Log", time: "Timekeeper") -> None:
        """Starts with no alarm. `history.restore` brings back those from before a restart."""
        self.alarm_bits = 0  # the logger's own
        self.last_number = self.sent_number = 0  # of the events
        self.checked_segment = log.newest_first_seq()  # when the backlog was last looked at
        self._log = log
        self._time = time

    def report(
        self,
        name: str,
        is_on: bool,
        meter: "Meter | None" = None,
        detail: str | None = None,
        again: bool = False,
    ) -> None:
        """Stores an event if the alarm has changed. Without a `meter`, it is the logger's alarm.

        With `again`, it also stores the rise of an alarm that is on already. The caller holds the
        bus's lock.
        """
        holder, bit = meter or self, alarm_bit(name)
        if again or is_on != bool(holder.alarm_bits & bit):
            detail = detail and detail[:_LONGEST_DETAIL]
            self.store(name, is_on, meter and meter.address, meter and meter.label(), detail)
            holder.alarm_bits = holder.alarm_bits | bit if is_on else holder.alarm_bits & ~bit

    def store(self, name: str, is_on: bool, address: object, label: object, detail: object) -> None:
        """Appends an event to the file, and leaves the alarms' bits alone."""
        # The number follows the log's seq, so none is used twice even if the file is lost.
        number = max(self.last_number + 1, self._log.end_seq)
        times = [self._time.utc_s(), self._time.uptime_s()]
        files.append_row(ALARMS_PATH, [number] + times + [name, is_on, address, label, detail])
        self.last_number = number
        print(f"alarm {name} is {'on' if is_on else 'off'}:", label or "logger", detail or "")

    def has_unsent(self) -> bool:
        return self.sent_number < self.last_number

    def note_sent(self, number: int) -> None:
        """Notes that the events up to `number` are published. The caller holds the bus's lock."""
        files.append_row(ALARMS_PATH, [number])
        self.sent_number = number
