"""All that main.py does before the logger runs. It leaves the RAM when that is done."""

import gc
import os
import sys
import time
from binascii import crc32

import machine

# A running watchdog cannot be stopped, and would reset the board in the middle of a copy.
# So there is time for Ctrl-C before it starts: a long time if `umbus deploy` left this file.
_MAINTENANCE_FLAG = "/maintenance"
_MAINTENANCE_S = 60
_GRACE_S = 3
_RETRY_S = 60
_GARBAGE_BYTES = 6144
_BUILT_INS = (
    "array binascii collections errno hashlib heapq io json machine os random re select socket "
    "struct time"
)


def prepare(hand_over_path: str) -> tuple:
    """Returns the function that runs the logger, and the board to give it."""
    handed_over = _take_hand_over(hand_over_path)  # first, so that no later start can find it
    _wait_for_ctrl_c()
    _pin_built_ins()
    _mount_pack()
    gc.threshold(_GARBAGE_BYTES)  # or the garbage of importing scatters the modules over the heap
    from umbus_boards import models
    from umbus_logger import app
    from umbus_logger.system import files, timekeeper

    timekeeper.handed_over.extend(handed_over)
    del sys.modules[__name__]
    return app.run, models.installed(files.note_damage)


def report(error: Exception) -> None:
    """The logger handles its own errors; this is missing code, or no heap left to handle one."""
    if isinstance(error, ImportError):
        print("umbus cannot start:", error)
    else:
        sys.print_exception(error)
    time.sleep(_RETRY_S)


def _take_hand_over(path: str) -> list:
    """A time that was written in one breath with a reset: Unix ms, and the ticks at that time.

    Nothing unless that very reset has led here.
    """
    try:
        with open(path, "rb") as file:
            content = file.read()
        os.remove(path)
        utc_ms, checksum = content.split()
        is_sound = checksum == b"%08x" % crc32(utc_ms)
    except (OSError, ValueError):
        return []
    stale_after = (machine.PWRON_RESET, getattr(machine, "DEEPSLEEP_RESET", None))
    if not is_sound or machine.reset_cause() in stale_after:
        return []
    ticks_ms = time.ticks_ms()  # they count from the reset, and a boot.py may take its time
    return [int(utc_ms) + max(0, time.ticks_diff(ticks_ms, 0)), ticks_ms]


def _wait_for_ctrl_c() -> None:
    if _MAINTENANCE_FLAG[1:] in os.listdir("/"):
        time.sleep(_MAINTENANCE_S)
        os.remove(_MAINTENANCE_FLAG)
    elif machine.reset_cause() != getattr(machine, "DEEPSLEEP_RESET", None):
        time.sleep(_GRACE_S)


def _pin_built_ins() -> None:
    """Or each `import time` would search the flash for a replacement, for milliseconds."""
    search = sys.path[:]
    sys.path.clear()
    try:
        for name in _BUILT_INS.split():
            sys.modules.setdefault(name, __import__(name))
    finally:
        sys.path.extend(search)


def _mount_pack() -> None:
    """boot.py has done so, unless its owner has changed it or the pack is damaged."""
    try:
        import umbus_loader
    except ImportError:
        return  # an image with the modules frozen in has no loader
    umbus_loader.mount()
