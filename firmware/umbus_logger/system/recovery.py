"""What happens when the logger cannot go on: it saves, records the error, and restarts."""

import io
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
    return files.load_or_empty(CRASH_PATH).get("error")


def recover(board: "Board", log: "Any", error: Exception, uptime_s: int, restart: bool) -> None:
    """Saves what can be saved, records the error, and restarts: later each time it recurs.

    No step that fails, for want of heap or flash, keeps the next from being tried.
    """
    try:
        if log:
            log.save()
    except Exception:
        print("the last readings cannot be saved")
    try:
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
    """A restart would not mend a configuration. Blinks until Ctrl-C."""
    if guard := on_trial():
        guard.roll_back(f"it refuses the configuration: {error}")
    print("not logging; mend config.json and run `umbus deploy` again:", error)
    while True:
        for lit in (True, False):
            board.led(lit)
            board.feed_watchdog()
            time.sleep_ms(100)


def _record(error: Exception, uptime_s: int) -> int:
    """Returns how often in a row the logger has failed."""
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
    """The kind and the place. Most messages are left out: one could quote a password."""
    trace = io.StringIO()
    sys.print_exception(error, trace)
    places = [line.strip() for line in trace.getvalue().split("\n") if line.startswith("  File")]
    # A private function's name has been shortened to a number, and tells less than its caller's.
    places = [place for place in places if not place[-1].isdigit()] or places
    detail = f" ({error})" if isinstance(error, (OSError, MemoryError)) else ""
    return type(error).__name__ + detail + (": " + places[-1] if places else "")
