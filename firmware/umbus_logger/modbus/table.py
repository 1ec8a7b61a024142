"""The registers of one map. A reading is decoded once, when a client first asks for it."""

from umbus_logger.config import modbus_map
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
    from collections.abc import Iterator

    from umbus import Telegram
    from umbus_logger.modbus.readings import LatestReadings
    from umbus_logger.polling.meter import Meter

_FAULT_ALARM = alarm_bit("meter_fault")
_UNKNOWN_BLOCK = NO_NUMBER + state_registers(None, NO_VALUE)
_STALE = -1  # in place of a seq


class Table:
    """Made of columns with an entry for each value, as objects would take five times the heap."""

    def __init__(self, starts: list[int], readings: "LatestReadings") -> None:
        """`starts` are the values' first registers, in ascending order."""
        self.new_units: dict[int, str] = {}  # by first register: fixed, but not yet on flash
        self._starts = starts
        self._readings = readings
        self._arrangement: tuple = ()
        self._meters: list[Meter | None] = [None] * len(starts)
        self._seqs = [_STALE] * len(starts)  # of the readings that the numbers are from
        self._numbers = bytearray(NUMBER_BYTES * len(starts))
        self._flags = bytearray(len(starts))

    def covers(self, first: int, count: int) -> bool:
        starts = self._starts
        return bool(starts) and starts[0] <= first <= starts[-1] + BLOCK_REGISTERS - count

    def refresh(self, first: int, count: int) -> "Iterator[None]":
        """Brings these registers up to date. Other tasks may run between its steps."""
        while stale := self._stale(first, count):
            values = modbus_map.look_up(stale)
            for register in set(stale) - {value.register for value in values}:
                self._put(register, None, 0, NO_NUMBER, 0)  # its row is damaged
            for label in {value.meter for value in values}:
                yield
                yield from self._decode([value for value in values if value.meter == label])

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

    def _stale(self, first: int, count: int) -> list[int]:
        if (arrangement := self._readings.arrangement()) != self._arrangement:
            self._seqs, self._arrangement = [_STALE] * len(self._starts), arrangement
        stale = []
        for index in self._indexes(first, count):
            meter = self._meters[index]
            if self._seqs[index] != (meter.last_seq if meter else 0):
                stale.append(self._starts[index])
        return stale

    def _decode(self, values: list[Value]) -> "Iterator[None]":
        """Values of one meter, a telegram a step, and no more telegrams than they need."""
        arrangement = self._readings.arrangement()
        meter, telegrams = self._readings.find(values[0].meter)
        seq, flags = meter.last_seq if meter else 0, 0
        numbers: dict[int, bytes] = {}
        for telegram in telegrams:
            flags |= METER_FAULT if telegram.faults else 0
            for value in values:
                if (key := value.key.encode()) in telegram.keys:
                    numbers[value.register] = self._number(value, telegram, key)
            if len(numbers) == len(values):
                break
            yield
        if arrangement == self._arrangement:  # another client may have seen a later one
            for value in values:
                self._put(value.register, meter, seq, numbers.get(value.register, NO_NUMBER), flags)

    def _number(self, value: Value, telegram: "Telegram", key: bytes) -> bytes:
        """The first number that a register gives fixes its unit, unless the map has one."""
        index = telegram.keys.index(key)
        number, unit = number_registers(telegram.json_value(index)), telegram.units[index]
        fixed = value.unit
        if fixed is None and number != NO_NUMBER and len(unit.encode()) <= LONGEST_UNIT_BYTES:
            fixed = self.new_units.setdefault(value.register, unit)
        return number if unit == fixed else NO_NUMBER

    def _put(self, start: int, meter: "Meter | None", seq: int, number: bytes, flags: int) -> None:
        index = self._index(start)
        self._numbers[index * NUMBER_BYTES : (index + 1) * NUMBER_BYTES] = number
        self._flags[index] = flags | (NO_VALUE if number == NO_NUMBER else 0)
        self._meters[index], self._seqs[index] = meter, seq

    def _block(self, index: int, uptime_s: int) -> bytearray:
        meter, flags, age_s = self._meters[index], self._flags[index], None
        if meter:
            flags |= POLL_FAILED if meter.failures else 0
            flags |= METER_FAULT if meter.alarm_bits & _FAULT_ALARM else 0
            if meter.read_s is not None and not flags & NO_VALUE:
                age_s = uptime_s - meter.read_s
        number = self._numbers[index * NUMBER_BYTES : (index + 1) * NUMBER_BYTES]
        return number + state_registers(age_s, flags)
