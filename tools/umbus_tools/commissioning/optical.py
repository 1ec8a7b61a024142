"""Finds the meter behind an optical head. There is only one, so nothing has to be searched."""

from umbus.link import BusError
from umbus.master import POINT_TO_POINT, Master, Target, secondary_address
from umbus.search import Found

_FACTORY_ADDRESS = 0
_LAST_PRIMARY = 250


async def find_behind_head(master: Master, bauds: list[int], wake_up: bool | str) -> Found | None:
    for baud in bauds:
        for address in (POINT_TO_POINT, _FACTORY_ADDRESS):
            try:
                (frame,) = await master.read(
                    Target(address, baud, max_telegrams=1, wake_up=wake_up)
                )
            except BusError as error:
                if error.kind != "silence":
                    raise
                continue
            primary = frame[5] if frame[5] <= _LAST_PRIMARY else None
            meter = Found(secondary_address(frame) or None, primary, baud)
            meter.reached_at, meter.wake_up = address, wake_up
            return meter
    return None
