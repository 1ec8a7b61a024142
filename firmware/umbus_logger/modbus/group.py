"""Holds a hundred registers. A reading is decoded once, when a client first asks for it."""

from umbus_logger.alarms.state import alarm_bit
from umbus_logger.config.modbus_map import BLOCK_REGISTERS, LONGEST_UNIT_BYTES
from umbus_logger.formats.telegrams import telegrams_when_ready
from umbus_logger.modbus.block import (
    METER_FAULT,
    NO_NUMBER,
    NO_VALUE,
    NUMBER_BYTES,
    POLL_FAILED,
    number_registers,
    state_registers,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus import Telegram
    from umbus_logger.config.modbus_map import Value
    from umbus_logger.modbus.readings import LatestReadings
    from umbus_logger.polling.meter import Meter

_FAULT_ALARM = alarm_bit("meter_fault")
_NEVER_DECODED = -1  # in place of a seq


class Group:
    """Keeps its values in columns, since an object for each would take twice the heap."""

    def __init__(self, values: "list[Value]") -> None:
        self._values = values
        self._meters: list[Meter | None] = [None] * len(values)
        self._seqs = [_NEVER_DECODED] * len(values)  # of the readings that the numbers are from
        self._numbers = bytearray(NUMBER_BYTES * len(values))
        self._flags = bytearray(len(values))

    def stale_label(self, first: int, end: int) -> str | None:
        """Names a meter in these registers whose latest reading is not decoded yet, if any."""
        for index, value in enumerate(self._values):
            if first - BLOCK_REGISTERS < value.register < end:
                meter = self._meters[index]
                if self._seqs[index] != (meter.last_seq if meter else 0):
                    return value.meter
        return None

    def decode(
        self, label: str, readings: "LatestReadings", new_units: dict[int, str]
    ) -> "Iterator[None]":
        """Decodes one meter's values, from no more telegrams than they need. It yields after each.

        `new_units` has the units that are fixed and not yet in the map, by first register.
        """
        indexes = [index for index, value in enumerate(self._values) if value.meter == label]
        meter, readout, key = readings.find(label)
        seq, flags = meter.last_seq if meter else 0, 0
        telegrams = (yield from telegrams_when_ready(readout, key)) if readout else ()
        numbers: dict[int, bytes] = {}
        for telegram in telegrams:
            flags |= METER_FAULT if telegram.faults else 0
            for index in indexes:
                if self._values[index].key.encode() in telegram.keys:
                    numbers[index] = _number(self._values[index], telegram, new_units)
            if len(numbers) == len(indexes):
                break
            yield
        for index in indexes:
            number = numbers.get(index, NO_NUMBER)
            self._numbers[index * NUMBER_BYTES : (index + 1) * NUMBER_BYTES] = number
            self._flags[index] = flags | (NO_VALUE if number == NO_NUMBER else 0)
            self._meters[index], self._seqs[index] = meter, seq

    def fill(self, data: bytearray, first: int, uptime_s: int) -> None:
        """Puts the group's values into `data`, which holds the registers from `first` on."""
        for index, value in enumerate(self._values):
            at = 2 * (value.register - first)
            if -2 * BLOCK_REGISTERS < at < len(data):
                part = self._block(index, uptime_s)[max(-at, 0) : len(data) - at]
                data[max(at, 0) : max(at, 0) + len(part)] = part

    def _block(self, index: int, uptime_s: int) -> bytearray:
        meter, flags, age_s = self._meters[index], self._flags[index], None
        if meter:
            flags |= POLL_FAILED if meter.failures else 0
            flags |= METER_FAULT if meter.alarm_bits & _FAULT_ALARM else 0
            if meter.read_s is not None and not flags & NO_VALUE:
                age_s = uptime_s - meter.read_s
        number = self._numbers[index * NUMBER_BYTES : (index + 1) * NUMBER_BYTES]
        return number + state_registers(age_s, flags)


def _number(value: "Value", telegram: "Telegram", new_units: dict[int, str]) -> bytes:
    """Returns a value's number, or NO_NUMBER if the meter sends it in another unit.

    If the map names no unit, the value's first number fixes it.
    """
    index = telegram.keys.index(value.key.encode())
    number, unit = number_registers(telegram.json_value(index)), telegram.units[index]
    fixed = value.unit
    if fixed is None and number != NO_NUMBER and len(unit.encode()) <= LONGEST_UNIT_BYTES:
        fixed = new_units.setdefault(value.register, unit)
    return number if unit == fixed else NO_NUMBER
