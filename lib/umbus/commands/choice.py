"""One read-out of a chosen data set or records, after which the meter is as it was."""

from umbus.commands import application_reset, landis_gyr
from umbus.commands.base import RefusedError, tell
from umbus.commands.readout import undo_preparation
from umbus.commands.stored_mode import ALL_DATA, USUAL_TELEGRAM, is_uh50, keep_mode, names_uh50
from umbus.master import Master, Target, manufacturer_of, secondary_address
from umbus.read_options import send_steps

__all__ = ["read_and_restore"]

_MODES = {ALL_DATA: "normal", b"\x50\x51": "fast"}  # that a UH50 stores for these data sets


async def read_and_restore(master: Master, target: Target) -> list[bytes]:
    """Like `master.read`. It restores the meter also after a failure."""
    if not target.prepare:
        await keep_mode(master, target)
        return await master.read(target)
    if await is_uh50(master, target):
        return await _read_uh50(master, target)
    secondary = ""
    try:
        frames = await master.read(target)
        secondary = secondary_address(frames[0])
        return frames
    finally:
        if manufacturer_of(secondary) == "LUG" and not names_uh50(secondary):
            await application_reset(master, target)  # a T230 keeps its data set until then
        else:
            await undo_preparation(master, target)


async def _read_uh50(master: Master, target: Target) -> list[bytes]:
    target.manufacturer = "LUG"  # which a fixed frame does not say
    if target.application_reset:
        target.application_reset, target.prepare = False, USUAL_TELEGRAM + tuple(target.prepare)
    chosen = [_MODES[step[1]] for step in target.prepare if step[1] in _MODES]
    mode = await _stored_mode(master, target) if chosen else None
    if not mode:  # what cannot be restored is not changed
        target.prepare = tuple(step for step in target.prepare if step[1] not in _MODES)
    try:
        return await master.read(target)
    finally:
        if mode and mode != chosen[-1]:
            await _restore_mode(master, target, mode)
        else:
            await undo_preparation(master, target)


async def _restore_mode(master: Master, target: Target, mode: str) -> None:
    """It reads nothing first, since reading may be what has just failed."""
    await tell(master, target, b"\x50\x51" if mode == "fast" else ALL_DATA)
    if await _stored_mode(master, target) != mode:
        raise RefusedError(f"the meter is not back in {mode} mode; `umbus landis-gyr mode` sets it")


async def _stored_mode(master: Master, target: Target) -> str | None:
    """None with the fixed frame, which is the same in both modes."""
    mode = (await landis_gyr.read_settings(master, target)).get("mode")
    if mode and mode not in landis_gyr.MODES:  # a special mode hides it
        await master.rewind(target)
        await send_steps(master, target, USUAL_TELEGRAM)
        mode = (await landis_gyr.read_settings(master, target)).get("mode")
    return mode if mode in landis_gyr.MODES else None
