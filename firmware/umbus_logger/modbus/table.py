"""The registers of one map. A reading is decoded once, when a client first asks for it."""

from umbus_logger.config.modbus_map import BLOCK_REGISTERS, LONGEST_UNIT_BYTES, Value
from umbus_logger.modbus.block import (
    METER_FAULT,
    NO_NUMBER,
    NO_VALUE,
    NUMBER_BYTES,
    POLL_FAILED,
    number_registers,
    state_registers,
)
from umbus_logger.polling.alarms import alarm_bit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from umbus import Telegram
    from umbus_logger.modbus.readings import LatestReadings
    from umbus_logger.polling.meter import Meter

_FAULT_ALARM = alarm_bit("meter_fault")
_UNKNOWN_BLOCK = NO_NUMBER + state_registers(None, NO_VALUE)
_STALE = -1  # in place of a seq


class Table:
    """Made of columns with an entry for each value, as objects would take four times the heap."""

    def __init__(self, readings: "LatestReadings") -> None:
        self.unsaved_units = 0  # how many have been fixed since the map was stored
        self._readings = readings
        self._arrangement: tuple = ()
        self._starts: list[int] = []
        self._labels: list[str] = []
        self._keys: list[str] = []
        self._units: list[str | None] = []
        self._meters: list[Meter | None] = []
        self._seqs: list[int] = []  # of the readings that the numbers are from
        self._numbers = self._flags = bytearray()

    def load(self, values: "Iterable[Value]") -> "Iterator[None]":
        """Other tasks may run between the steps of this, and of `refresh`."""
        shared = self._readings.names()  # so that equal texts take heap once
        for register, label, key, unit in values:
            self._starts.append(register)
            self._labels.append(shared.setdefault(label, label))
            self._keys.append(shared.setdefault(key, key))
            self._units.append(shared.setdefault(unit, unit))
            yield
        count = len(self._starts)
        self._meters, self._flags = [None] * count, bytearray(count)
        self._numbers = bytearray(NUMBER_BYTES * count)

    def values(self) -> "Iterator[Value]":
        return map(Value, self._starts, self._labels, self._keys, self._units)

    def covers(self, first: int, count: int) -> bool:
        starts = self._starts
        return bool(starts) and starts[0] <= first <= starts[-1] + BLOCK_REGISTERS - count

    def refresh(self, first: int, count: int) -> "Iterator[None]":
        """Brings these registers up to date. It takes no step if they are."""
        while label := self._stale_label(first, count):
            yield
            yield from self._decode(label)

    def registers(self, first: int, count: int, uptime_s: int) -> bytes:
        """Right after `refresh`. A gap reads like unknown values, since zeros would look valid."""
        lead = first % BLOCK_REGISTERS
        gaps = _UNKNOWN_BLOCK * ((lead + count) // BLOCK_REGISTERS + 1)
        data = bytearray(gaps[2 * lead : 2 * (lead + count)])
        for index in self._indexes(first, count):
            at = 2 * (self._starts[index] - first)
            part = self._block(index, uptime_s)[max(-at, 0) : len(data) - at]
            data[max(at, 0) : max(at, 0) + len(part)] = part
        return bytes(data)

    def _indexes(self, first: int, count: int) -> range:
        """Of the values that lie in these registers, wholly or in part."""
        return range(self._index(first - BLOCK_REGISTERS + 1), self._index(first + count))

    def _index(self, register: int) -> int:
        """Of the first value that starts here or later. MicroPython has no `bisect`."""
        low, high = 0, len(self._starts)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self._starts[middle] < register else (low, middle)
        return low

    def _stale_label(self, first: int, count: int) -> str | None:
        if (arrangement := self._readings.arrangement()) != self._arrangement:
            self._seqs, self._arrangement = [_STALE] * len(self._starts), arrangement
        for index in self._indexes(first, count):
            meter = self._meters[index]
            if self._seqs[index] != (meter.last_seq if meter else 0):
                return self._labels[index]
        return None

    def _decode(self, label: str) -> "Iterator[None]":
        """All values of one meter: a telegram a step, and no more telegrams than they need."""
        indexes = [index for index, each in enumerate(self._labels) if each == label]
        arrangement = self._readings.arrangement()
        meter, telegrams = self._readings.find(label)
        seq, flags = meter.last_seq if meter else 0, 0
        numbers: dict[int, bytes] = {}
        for telegram in telegrams:
            flags |= METER_FAULT if telegram.faults else 0
            for index in indexes:
                if (key := self._keys[index].encode()) in telegram.keys:
                    numbers[index] = self._number(index, telegram, telegram.keys.index(key))
            if len(numbers) == len(indexes):
                break
            yield
        if arrangement != self._arrangement:
            return  # the label may stand for another meter by now
        for index in indexes:
            number = numbers.get(index, NO_NUMBER)
            self._numbers[index * NUMBER_BYTES : (index + 1) * NUMBER_BYTES] = number
            self._flags[index] = flags | (NO_VALUE if number == NO_NUMBER else 0)
            self._meters[index], self._seqs[index] = meter, seq

    def _number(self, index: int, telegram: "Telegram", record_index: int) -> bytes:
        """A value's first number fixes its unit, unless the map has one."""
        number = number_registers(telegram.json_value(record_index))
        unit = telegram.units[record_index]
        if self._units[index] is None and number != NO_NUMBER:
            if len(unit.encode()) <= LONGEST_UNIT_BYTES:
                self._units[index] = unit
                self.unsaved_units += 1
        return number if unit == self._units[index] else NO_NUMBER

    def _block(self, index: int, uptime_s: int) -> bytearray:
        meter, flags, age_s = self._meters[index], self._flags[index], None
        if meter:
            flags |= POLL_FAILED if meter.failures else 0
            flags |= METER_FAULT if meter.alarm_bits & _FAULT_ALARM else 0
            if meter.read_s is not None and not flags & NO_VALUE:
                age_s = uptime_s - meter.read_s
        number = self._numbers[index * NUMBER_BYTES : (index + 1) * NUMBER_BYTES]
        return number + state_registers(age_s, flags)
