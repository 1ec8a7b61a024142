"""Reads the alarms' file back, ends the alarms that have had their time, and keeps it short."""

from collections import namedtuple

from umbus_logger.alarms.state import ALARM_NAMES, ALARMS_PATH, alarm_bit
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.polling.roster import Roster
    from umbus_logger.system.timekeeper import Timekeeper

# These alarms tell of a moment, and so have no end of their own.
_PASSING = (
    "meter_exchanged",
    "counter_fell",
    "readings_lost",
    "month_ends_dropped",
    "file_damaged",
)
_PASSING_S = 86400
_OPTIONS = {"leak": "leak", "standstill": "standstill_days"}  # by alarm: the option it needs
_KEPT_EVENTS = 100
_KEPT_UNSENT = 600  # enough for a full bus that falls silent and comes back

Event = namedtuple(
    "Event", ("number", "utc_s", "uptime_s", "name", "is_on", "address", "label", "detail")
)


def events() -> "Iterator[Event]":
    """Yields the stored events, oldest first."""
    for row in files.rows(ALARMS_PATH):
        if len(row) > 1 and row[3] in ALARM_NAMES:
            yield Event(*row)


def restore(alarms: "Alarms", roster: "Roster") -> dict:
    """Sets the alarms of the logger and its meters as the file has them.

    Returns the alarms' bits by address, where None stands for the logger.
    """
    bits: dict = {}
    for row in files.rows(ALARMS_PATH):
        alarms.last_number = max(alarms.last_number, row[0])
        if len(row) == 1:
            alarms.sent_number = row[0]
        elif (event := Event(*row)).name in ALARM_NAMES:
            bit = alarm_bit(event.name)
            bits[event.address] = bits.get(event.address, 0) & ~bit | bit * event.is_on
    alarms.alarm_bits = bits.get(None, 0)
    for meter in roster.meters:
        if meter.alarm_bits != bits.get(meter.address, 0):
            meter.alarm_bits = bits.get(meter.address, 0)
    return bits


def sweep(alarms: "Alarms", roster: "Roster", time: "Timekeeper", is_published: bool) -> None:
    """Ends the alarms that have had their time, and shortens the file if it has grown long.

    `is_published` says whether events wait for a broker. The caller holds the bus's lock.
    """
    bits = restore(alarms, roster)
    ended = {}  # by address and name: the label
    count = 0
    for event in events():
        count += 1
        if bits[event.address] & alarm_bit(event.name):
            ended[event.address, event.name] = event.label
            if not _has_ended(event, roster, time):
                del ended[event.address, event.name]
    for (address, name), label in ended.items():
        alarms.store(name, False, address, label, None)
    bits = restore(alarms, roster)
    if count > 2 * _KEPT_EVENTS or ALARMS_PATH in files.damaged:
        sent_number = alarms.sent_number if is_published else alarms.last_number
        files.replace_rows(ALARMS_PATH, _worth_keeping(count, bits, sent_number, alarms))


def _has_ended(event: "Event", roster: "Roster", time: "Timekeeper") -> bool:
    """Tells whether an alarm's meter or option is gone, or a passing alarm's day is over."""
    if event.address:
        meter = roster.find(event.address)
        if not meter or event.name in _OPTIONS and not meter.options.get(_OPTIONS[event.name]):
            return True
    if event.name not in _PASSING:
        return False
    utc_s = time.utc_s()
    age_s = utc_s - event.utc_s if utc_s and event.utc_s else time.uptime_s() - event.uptime_s
    return abs(age_s) >= _PASSING_S


def _worth_keeping(count: int, bits: dict, sent_number: int, alarms: "Alarms") -> "Iterator":
    """Yields the rows of the shortened file: the latest events, and the rises of active alarms."""
    for event in events():
        kept = _KEPT_UNSENT if event.number > sent_number else _KEPT_EVENTS
        if count <= kept or event.is_on and bits[event.address] & alarm_bit(event.name):
            yield tuple(event)
        count -= 1
    yield (alarms.sent_number,)
