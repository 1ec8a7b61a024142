"""Keeps a read-out from changing the mode that a Landis+Gyr UH50 stores.

An application reset with no subcode or with 00 puts it into normal mode for good, and 51 into fast.
"""

from umbus.commands.base import identify, variant
from umbus.link import BusError
from umbus.master import SND_UD, Master, Target, secondary_address
from umbus.read_options import deselect

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.master import Step

_KINDS = ("A73204", "A73202")  # maker and version, as in a secondary address
_ANY_ID = "FFFFFFFF"
ALL_DATA = b"\x50\x00"
# All records, and out of any special mode: what a reset does besides changing the mode.
USUAL_TELEGRAM: "tuple[Step, ...]" = ((SND_UD, b"\x51\x7f", False), (SND_UD, b"\x51\x0f\xaf", True))


async def keep_mode(master: Master, target: Target) -> None:
    """Before `master.read(target)`: gives a UH50 its usual telegram in place of a reset."""
    others = tuple(step for step in target.prepare if step[1] != ALL_DATA)
    resets = target.application_reset or len(others) < len(target.prepare)
    if resets and await is_uh50(master, target):
        target.application_reset, target.prepare = False, USUAL_TELEGRAM + others


async def is_uh50(master: Master, target: Target) -> bool:
    """It reads the meter only on a bus that has one, since others may ration their telegrams."""
    if target.manufacturer not in ("LUG", None):
        return False
    meter_id = target.address[:8] if isinstance(target.address, str) else _ANY_ID
    if not await _is_one_selected(master, target, meter_id):
        return False
    secondary = secondary_address(await identify(master, target))
    if secondary.endswith(_ANY_ID):  # a fixed frame names no make
        return await _is_one_selected(master, target, secondary[:8])
    return names_uh50(secondary)


def names_uh50(secondary: str) -> bool:
    return secondary[8:14] in _KINDS


async def _is_one_selected(master: Master, target: Target, meter_id: str) -> bool:
    for kind in _KINDS:
        probe = variant(target, meter_id + kind + "FF")
        try:
            await master.rewind(probe)
        except BusError as error:
            if not error.heard:
                continue
        await deselect(master, probe)
        return True
    return False
