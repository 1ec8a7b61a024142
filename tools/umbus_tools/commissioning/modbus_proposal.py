"""Proposes Modbus registers for the values that a map lacks. The page follows the same rules."""

from collections.abc import Collection

from umbus import Telegram
from umbus.decoding.record import Record
from umbus_logger.config.modbus_map import BLOCK_REGISTERS, LONGEST_UNIT_BYTES, Value, meter_for
from umbus_logger.polling.meter import Meter
from umbus_logger.polling.roster import Roster

_METER_STEP = 100  # a meter's new values start at a multiple of this
_DULL_UNITS = ("", "s", "month", "year")  # of settings, status words and running times


def propose(
    existing: list[Value], roster: Roster, readouts: dict[str, Telegram], keys: Collection[str]
) -> list[Value]:
    """The new values alone. `readouts` are by address; without `keys`, the usual ones are taken.

    They follow the last that exists: a controller may still read a gap for what used to be there.
    """
    mapped = {(meter_for(roster, value.meter), value.key) for value in existing}
    free = max((value.register + BLOCK_REGISTERS for value in existing), default=0)
    proposed = []
    for meter in roster.meters:
        records = readouts[meter.address].records if meter.address in readouts else []
        new = [each for each in records if _is_wanted(each, keys)]
        new = [each for each in new if (meter, each.key) not in mapped]
        if new:
            free += -free % _METER_STEP
        for record in new:
            proposed.append(Value(free, _label(roster, meter), record.key, record.unit))
            free += BLOCK_REGISTERS
    return proposed


def _is_wanted(record: Record, keys: Collection[str]) -> bool:
    is_text = not record.is_number and not record.error
    if is_text or len(record.unit.encode()) > LONGEST_UNIT_BYTES:
        return False
    if keys:
        return record.key in keys
    return record.current and (record.unit not in _DULL_UNITS or record.key.startswith("hca_units"))


def _label(roster: Roster, meter: Meter) -> str:
    return meter.name or ("@" if roster.named(meter.address) else "") + meter.address
