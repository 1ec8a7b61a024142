"""Which alarms are on. Each rise and fall is a row in a file: docs/formats.md."""

from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.meter import Meter
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper

ALARMS_PATH = "/alarms"
_LONGEST_DETAIL = 160
# A meter's, and then the logger's own. An alarm's place here is its bit in `alarm_bits`.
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
    bits = holder.alarm_bits
    return [name for name in ALARM_NAMES if bits & alarm_bit(name)] if bits else []


class Alarms:
    def __init__(self, log: "Log", time: "Timekeeper") -> None:
        """`history.restore` brings back what was on before a restart."""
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
        """Stores a change, or with `again` a rise that may be on already. Needs the bus's lock."""
        holder, bit = meter or self, alarm_bit(name)
        if again or is_on != bool(holder.alarm_bits & bit):
            detail = detail and detail[:_LONGEST_DETAIL]
            self.store(name, is_on, meter and meter.address, meter and meter.label(), detail)
            holder.alarm_bits = holder.alarm_bits | bit if is_on else holder.alarm_bits & ~bit

    def store(self, name: str, is_on: bool, address: object, label: object, detail: object) -> None:
        # Following the seq, a number is not used twice even if the file is lost.
        number = max(self.last_number + 1, self._log.end_seq)
        times = [self._time.utc_s(), self._time.uptime_s()]
        files.append_row(ALARMS_PATH, [number] + times + [name, is_on, address, label, detail])
        self.last_number = number
        print(f"alarm {name} is {'on' if is_on else 'off'}:", label or "logger", detail or "")

    def has_unsent(self) -> bool:
        return self.sent_number < self.last_number

    def note_sent(self, number: int) -> None:
        """Needs the bus's lock."""
        files.append_row(ALARMS_PATH, [number])
        self.sent_number = number
