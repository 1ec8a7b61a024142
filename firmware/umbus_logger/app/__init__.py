"""Runs the logger, and starts it again when it fails."""

import asyncio
import sys

from umbus_logger.system import memory
from umbus_logger.system.errors import ConfigError
from umbus_logger.system.timekeeper import Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.board import Board

_STARTUP = "umbus_logger.app.startup"
_RECOVERY = "umbus_logger.system.recovery"


def run(board: "Board", cycles: int | None = None) -> bool:
    """Logs for ever. With `cycles`, polls every meter that often and returns whether it could."""
    memory.pace_collector()
    time = Timekeeper(board)
    loaded_before = list(sys.modules)
    log = None
    try:
        startup = memory.import_module(_STARTUP)
        parts = startup.start(board, time, cycles, loaded_before)
        memory.discard(startup)
        log = parts.log
        board.arm_watchdog()
        asyncio.run(parts.tasks.run())
        return True
    except ConfigError as error:
        memory.import_module(_RECOVERY).wait_for_repair(board, error)
    except KeyboardInterrupt:
        if log:
            log.save()
        raise
    except Exception as error:
        parts = None
        _load_recovery(loaded_before).recover(board, log, error, time.uptime_s(), cycles is None)
    return False


def _load_recovery(loaded_before: list[str]) -> "Any":
    """Frees the tasks and the jobs first, since the heap may be what has run out."""
    asyncio.new_event_loop()
    memory.unload_unused((), loaded_before)
    return memory.import_module(_RECOVERY)
