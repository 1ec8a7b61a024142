"""Prepares the logger's start for main.py: chooses the pack, and guards a release on trial.

Updates never replace this file, so every release must offer what it calls: see docs/formats.md.
The module leaves the RAM when the logger starts, or at the end of a trial.
"""

import gc
import os
import sys
import time
from binascii import crc32

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# A running watchdog cannot be stopped, and would reset the board in the middle of a copy.
# So there is time for Ctrl-C before it starts: a long time if `umbus deploy` left this file.
_MAINTENANCE_FLAG = "/maintenance"
_MAINTENANCE_S = 60
_GRACE_S = 3
_HAND_OVER = "/hand-over"  # a time, written in one breath with a reset
_RETRY_S = 60
_GARBAGE_BYTES = 6144
_BUILT_INS = (
    "array binascii collections errno hashlib heapq io json machine os random re select socket "
    "struct time"
)
_PACK = "/umbus-a.pack"
_SECOND_PACK = "/umbus-b.pack"
_VERDICT = "/trial"  # how often the second pack has been started, or why it has failed
_MOST_STARTS = 3  # a power cut is not the release's fault, unless it keeps coming
_WATCHDOG_MS = 8388  # the RP2040's longest
_START_LIMIT_MS = 90_000  # from then on, the release has to feed the watchdog
_TRIAL_LIMIT_MS = 3_600_000  # in case it never comes to a verdict of its own

_handed_over: list = []  # Unix time in ms, and the ticks at that time
_on_trial: "list[Any]" = []  # the timer that guards it, and the mounted pack


def prepare() -> tuple:
    """Returns the function that runs the logger, and the board to give it."""
    _take_hand_over()  # first, so that no later start can find it
    _wait_for_ctrl_c()
    _pin_built_ins()
    _mount_pack()
    gc.threshold(_GARBAGE_BYTES)  # or the garbage of importing scatters the modules over the heap
    from umbus_boards import models
    from umbus_logger import app
    from umbus_logger.system import files, timekeeper

    timekeeper.handed_over.extend(_handed_over)
    if not _on_trial:
        del sys.modules[__name__]
    return app.run, models.installed(files.note_damage)


def report(error: Exception) -> None:
    """Prints an error that the logger could not handle, such as missing code, and ends a trial."""
    if isinstance(error, ImportError):
        print("umbus cannot start:", error)
    else:
        sys.print_exception(error)
    if _on_trial:
        # Other messages could quote a password.
        detail = f" ({error})" if isinstance(error, (ImportError, MemoryError)) else ""
        roll_back(f"it cannot start: {type(error).__name__}{detail}")
    time.sleep(_RETRY_S)


def begin_trial(utc_ms: int | None) -> None:
    """Restarts with the second pack, which the caller has checked."""
    _write(_VERDICT, "0")
    _restart(utc_ms)


def confirm() -> None:
    """Keeps the release on trial. A single rename does that, and frees the old release's room."""
    timer, pack = _on_trial
    os.rename(_SECOND_PACK, _PACK)
    pack.path, pack.file = _PACK, None
    timer.deinit()
    _on_trial.clear()
    del sys.modules[__name__]


def roll_back(reason: str) -> None:
    """Restarts with the old pack."""
    _reject(reason)
    utc_ms = None
    if _handed_over:
        utc_ms = _handed_over[0] + time.ticks_diff(time.ticks_ms(), _handed_over[1])
    _restart(utc_ms)


def _restart(utc_ms: int | None) -> None:
    try:
        if utc_ms:
            digits = b"%d" % utc_ms
            _write(_HAND_OVER, f"{utc_ms} {crc32(digits):08x}")
    finally:
        machine.reset()


def _take_hand_over() -> None:
    """Takes the time that was left before a reset, unless the power was off or the board slept."""
    try:
        with open(_HAND_OVER, "rb") as file:
            content = file.read()
        os.remove(_HAND_OVER)
        utc_ms, checksum = content.split()
        is_sound = checksum == b"%08x" % crc32(utc_ms)
    except (OSError, ValueError):
        return
    stale_after = (machine.PWRON_RESET, getattr(machine, "DEEPSLEEP_RESET", None))
    if is_sound and machine.reset_cause() not in stale_after:
        ticks_ms = time.ticks_ms()  # they count from the reset, and a boot.py may take its time
        _handed_over.extend((int(utc_ms) + max(0, time.ticks_diff(ticks_ms, 0)), ticks_ms))


def _wait_for_ctrl_c() -> None:
    if _MAINTENANCE_FLAG[1:] in os.listdir("/"):
        time.sleep(_MAINTENANCE_S)
        os.remove(_MAINTENANCE_FLAG)
    elif machine.reset_cause() != getattr(machine, "DEEPSLEEP_RESET", None):
        time.sleep(_GRACE_S)


def _pin_built_ins() -> None:
    """Enters the built-in modules, so that `import time` does not search the flash each time."""
    search = sys.path[:]
    sys.path.clear()
    try:
        for name in _BUILT_INS.split():
            sys.modules.setdefault(name, __import__(name))
    finally:
        sys.path.extend(search)


def _mount_pack() -> None:
    """Mounts the second pack if its trial is due, and otherwise the first, if boot.py has not."""
    try:
        import umbus_loader
    except ImportError:
        return  # an image with the modules frozen in has no loader
    if _is_trial_due():
        _on_trial.append(_guard())
        _unmount()
        _on_trial.append(umbus_loader.mount(_SECOND_PACK))
    else:
        umbus_loader.mount()


def _is_trial_due() -> bool:
    """Tells whether to start the second pack, and counts that start. It removes a failed pack."""
    try:
        os.stat(_SECOND_PACK)
        with open(_VERDICT, "rb") as file:
            verdict = file.read()
        if verdict.isdigit():
            starts = int(verdict)
            # A reset that comes with a time is a PC's.
            if starts and machine.reset_cause() != machine.PWRON_RESET and not _handed_over:
                _reject("it hung, or the board was reset")
            elif starts >= _MOST_STARTS:
                _reject(f"it was cut off {starts} times before it had proved itself")
            else:
                _write(_VERDICT, str(starts + 1))
                return True
        if verdict:  # it is empty if the power failed as it was made
            os.remove(_SECOND_PACK)
    except OSError:
        pass  # there is no second pack, it is not whole yet, or its start cannot be counted
    return False


def _guard() -> "Any":
    """Starts the trial's timer. It writes nothing, as it may fire during a write to flash."""
    began_ms = time.ticks_ms()
    watchdog = machine.WDT(timeout=_WATCHDOG_MS)

    def watch(_: object) -> None:
        age_ms = time.ticks_diff(time.ticks_ms(), began_ms)
        if age_ms < _START_LIMIT_MS:
            watchdog.feed()
        elif age_ms > _TRIAL_LIMIT_MS:
            machine.reset()

    # An ESP32 has only hardware timers, and a Pico only virtual ones.
    return machine.Timer(0 if sys.platform == "esp32" else -1, period=1000, callback=watch)


def _unmount() -> None:
    """Unmounts the first pack, and forgets all that a boot.py has imported from it."""
    if "/pack" in sys.path:
        sys.path.remove("/pack")
        __import__("vfs").umount("/pack")
    for name in list(sys.modules):
        if name.split(".")[0] in ("umbus", "umbus_logger", "umbus_boards"):
            del sys.modules[name]


def _reject(reason: str) -> None:
    print("update: going back to the old release;", reason)
    _write(_VERDICT, reason)


def _write(path: str, text: str) -> None:
    """Replaces a file's content. littlefs keeps the old content until the new is whole."""
    with open(path, "w") as file:
        file.write(text)
