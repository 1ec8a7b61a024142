"""Danfoss SonoMeter 40: its loggers, set days and record names."""

from umbus.commands.base import RefusedError, date_type_g, identify_as, tell, variant
from umbus.commands.readout import preparation, undo_preparation
from umbus.link import BusError
from umbus.master import Master, Target, as_target
from umbus.read_options import send_steps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Sequence

    from umbus.commands.base import Meter

__all__ = ["read_logger", "set_monthly_set_day", "set_yearly_set_day"]

LOGGERS = ("years", "months", "days", "hours")
# The code of flow_temperature_min is as printed, though its neighbours suggest E8FF7F59.
RECORDS = """
date_time C8FF7F6D  error_free_time C8FF7F24  error_flags F8FF7FFD17  error_start F8FF7F6D
heat_energy C80FFE3B  heat_energy_mcal C80FFEFE3B
cooling_energy C80FFE3C  cooling_energy_mcal C80FFEFE3C
volume C8FF7F13  energy_tariff_1 C81F7E  energy_tariff_2 C8BF7F7E
pulse_input_1 C8FF3F7B  pulse_input_2 C8BF7F7B
power C8FF7F2B  volume_flow C8FF7F3B
flow_temperature C8FF7F59  return_temperature C8FF7F5D  temperature_difference C8FF7F61
power_min E8FF7F2B  power_min_time E8FF7FAB6D  power_max D8FF7F2B  power_max_time D8FF7FAB6D
volume_flow_min E8FF7F3B  volume_flow_min_time E8FF7FBB6D
volume_flow_max D8FF7F3B  volume_flow_max_time D8FF7FBB6D
flow_temperature_min E8FF7FDB59  flow_temperature_min_time E8FF7FD96D
flow_temperature_max D8FF7F59  flow_temperature_max_time D8FF7FD96D
return_temperature_min E8FF7F5D  return_temperature_min_time E8FF7FDD6D
return_temperature_max D8FF7F5D  return_temperature_max_time D8FF7FDD6D
temperature_difference_min E8FF7F61  temperature_difference_min_time E8FF7FE16D
temperature_difference_max D8FF7F61  temperature_difference_max_time D8FF7FE16D
low_flow_duration C8FF7FBE50  low_flow_limit C8FF7FBE40
high_flow_duration C8FF7FBE58  high_flow_limit C8FF7FBE48
battery_time C8FF7F20  energy_high_resolution C8FF7F01  volume_high_resolution C8FF7F10
"""
_YEARLY_SET_DAY = b"\x42\xec\x7e"
_MONTHLY_SET_DAY = b"\x82\x08\xec\x7e"


async def read_logger(
    master: Master,
    meter: "Meter",
    logger: str,
    count: int,
    on_entry: "Callable[[bytes], object]",
    select: "Sequence[str] | None" = None,
) -> None:
    """Hands over up to `count` telegrams of one of LOGGERS, the newest first.

    The document does not say how to step back; this reads on with the FCB toggled.
    """
    if logger not in LOGGERS:
        raise ValueError("the loggers are " + ", ".join(LOGGERS))
    steps = preparation(logger, select)
    target = await _danfoss(master, meter)
    try:
        await master.rewind(target)
        await send_steps(master, target, steps)
        first = b""
        for earlier in range(count):
            frame = await master.request_telegram(target, earlier, first)
            if first and frame[19:-2] == first[19:-2]:  # it does not step, or has come round
                break
            first = first or frame
            on_entry(frame)
    except BusError as error:
        if error.heard not in (b"\xe5", master.ack):  # which says that there are no more entries
            raise
    finally:
        await undo_preparation(master, target)


async def set_yearly_set_day(master: Master, meter: "Meter", month: int, day: int) -> None:
    """The meter has to be in service mode."""
    await _set_day(master, meter, _YEARLY_SET_DAY, date_type_g(2000, month, day), 0x0F)


async def set_monthly_set_day(master: Master, meter: "Meter", day: int) -> None:
    """The meter has to be in service mode."""
    await _set_day(master, meter, _MONTHLY_SET_DAY, date_type_g(2000, 1, day), 0)


async def _set_day(
    master: Master, meter: "Meter", header: bytes, date: bytes, month_bits: int
) -> None:
    target = await _danfoss(master, meter)
    await tell(master, target, b"\x51" + header + date)
    reader = variant(target)
    reader.prepare = preparation("user")
    try:
        shown = (await master.read(reader))[0].partition(header)[2]
    finally:
        await undo_preparation(master, target)
    if len(shown) < 2 or (shown[0] ^ date[0]) & 0x1F or (shown[1] ^ date[1]) & month_bits:
        raise RefusedError.ignored("set day")


async def _danfoss(master: Master, meter: "Meter") -> Target:
    target = as_target(meter)
    await identify_as(master, target, "DFS", "Danfoss")
    return target
