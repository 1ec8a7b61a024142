"""Saves the readings, records the error and restarts, when the logger cannot go on."""

import io
import os
import sys
import time

from umbus_logger.system import files
from umbus_logger.system.release import on_trial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.board import Board

CRASH_PATH = "/crash.json"
_HEALTHY_UPTIME_S = 3600
_MAX_PAUSE_S = 900


def last_error() -> str | None:
    """Gives the last unexpected error that was recorded."""
    return files.load_or_empty(CRASH_PATH).get("error")


def recover(board: "Board", log: "Any", error: Exception, uptime_s: int, restart: bool) -> None:
    """Saves what can be saved, records the error, and restarts: later each time it recurs.

    No step that fails, for want of heap or flash, keeps the next from being tried.
    An error that was only Ctrl-C is raised as KeyboardInterrupt, and is not recorded.
    """
    try:
        if log:
            log.save()
    except Exception:
        print("the last readings cannot be saved")
    try:
        if _is_interrupted_import(error):
            board.arm_watchdog()  # If nobody is at the prompt after all, the board restarts.
            raise KeyboardInterrupt
        if guard := on_trial():
            guard.roll_back("it failed: " + _describe(error))
        count = _record(error, uptime_s)
    except Exception:
        print("unexpected error, which cannot be recorded")
        count = 5
    if restart:
        try:
            _stand_still(board)
            board.sleep(1000 * min(1 << min(count, 10), _MAX_PAUSE_S), b"")
        finally:
            board.restart()


def wait_for_repair(board: "Board", error: Exception) -> None:
    """Blinks until Ctrl-C, since a restart would not mend the configuration."""
    if guard := on_trial():
        guard.roll_back(f"it refuses the configuration: {error}")
    print("not logging; mend config.json and run `umbus deploy` again:", error)
    while True:
        for lit in (True, False):
            board.led(lit)
            board.feed_watchdog()
            time.sleep_ms(100)


def _is_interrupted_import(error: Exception) -> bool:
    """Tells whether an import has failed although the pack has the module.

    MicroPython takes any exception in the loader's `stat`, Ctrl-C too, for "no such module".
    """
    if not isinstance(error, ImportError):
        return False
    opening, _, name = str(error).rstrip("'").partition("'")
    path = "/pack/" + name.replace(".", "/")
    return opening == "no module named " and (_exists(path) or _exists(path + ".mpy"))


def _exists(path: str) -> bool:
    try:
        return bool(os.stat(path))
    except OSError:
        return False


def _record(error: Exception, uptime_s: int) -> int:
    """Stores the error, and returns how often in a row the logger has failed."""
    text = _describe(error)
    print("unexpected error:", text)
    count = 1
    if uptime_s < _HEALTHY_UPTIME_S:
        count += files.load_or_empty(CRASH_PATH).get("count", 0)
    files.overwrite(CRASH_PATH, {"error": text, "count": count})
    return count


def _stand_still(board: "Board") -> None:
    board.bus_power(False)
    if board.wifi:
        board.wifi.off()


def _describe(error: Exception) -> str:
    """Names the error's kind and place. Most messages are left out, as they may quote a secret."""
    trace = io.StringIO()
    sys.print_exception(error, trace)
    places = [line.strip() for line in trace.getvalue().split("\n") if line.startswith("  File")]
    # A private function's name has been shortened to a number, and tells less than its caller's.
    places = [place for place in places if not place[-1].isdigit()] or places
    detail = f" ({error})" if isinstance(error, (OSError, MemoryError)) else ""
    return type(error).__name__ + detail + (": " + places[-1] if places else "")
