"""Raises and ends the alarms that follow from one poll. The caller holds the bus's lock."""

import asyncio

import umbus
from umbus_logger.billing.totals import has_advanced, is_less, roll_over, totals_in, values_of
from umbus_logger.formats.telegrams import add_missing
from umbus_logger.places.register import meter_of
from umbus_logger.store.readout import each_frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.alarms.state import Alarms
    from umbus_logger.polling.meter import Meter

_FAILURES_TO_SILENT = 3
_CI_LSB_FIRST = 0x72
_BODY_AT = 19


def inspect_failure(alarms: "Alarms", meter: "Meter", text: str) -> None:
    """Raises the alarm meter_silent once a meter has failed three times in a row."""
    if meter.failures >= _FAILURES_TO_SILENT:
        alarms.report("meter_silent", True, meter, text)


async def inspect_readout(
    alarms: "Alarms", meter: "Meter", frames: list[bytes], before: bytes
) -> None:
    """Ends meter_silent, and looks for faults and for a counter that has fallen.

    `before` is the meter's previous read-out, or empty if that is not known.
    """
    alarms.report("meter_silent", False, meter)
    faults: list[str] = []
    for index, telegram in enumerate(umbus.decode_each(frames, meter.key(), iter)):
        add_missing(faults, telegram.faults)
        if index:
            await asyncio.sleep_ms(0)
        elif before:
            earlier = next(each_frame(before))
            if _may_have_fallen(telegram, frames[0], earlier):
                if fall := _fall(telegram, frames[0], earlier, meter):
                    alarms.report("counter_fell", True, meter, fall)
    alarms.report("meter_fault", bool(faults), meter, ", ".join(faults) or None)


def _may_have_fallen(telegram: "umbus.Telegram", frame: bytes, earlier_frame: bytes) -> bool:
    """Tells from the bytes alone whether a counter may be lower than in the earlier frame.

    That spares most polls a second decoding, for which the rest between two meters is too short.
    """
    is_plain = frame[6] == _CI_LSB_FIRST and frame.startswith(telegram.body, _BODY_AT)
    if not is_plain or len(frame) != len(earlier_frame):
        return True
    layout = telegram.layout
    for index in totals_in(telegram):
        start, data_at = _BODY_AT + layout.starts[index], _BODY_AT + layout.offsets[index]
        end = data_at + layout.formats[index].size
        if not has_advanced(earlier_frame, frame, start, data_at, end):
            return True
    return False


def _fall(telegram: "umbus.Telegram", frame: bytes, earlier_frame: bytes, meter: "Meter") -> str:
    """Describes the first counter that has fallen without rolling over, or returns ""."""
    earlier = values_of(next(umbus.decode_each((earlier_frame,), meter.key(), iter)))
    for (key, unit), (value, index) in values_of(telegram).items():
        was = earlier.get((key, unit), (value,))[0]
        if is_less(value, was) and meter_of(frame) == meter_of(earlier_frame):
            if not roll_over(telegram, index, was):
                return f"{key.decode()} fell from {was.decode()} to {value.decode()} {unit}"
    return ""
