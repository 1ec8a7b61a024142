"""A board's entry point. It stays source, since MicroPython runs no main.mpy."""

import os
import sys
import time

import machine

# A running watchdog cannot be stopped, and would reset the board in the middle of a copy.
# So there is time for Ctrl-C before it starts: a long time if `umbus deploy` left this file.
_MAINTENANCE_FLAG = "/maintenance"
_MAINTENANCE_S = 60
_GRACE_S = 3
_RETRY_S = 60


def _wait_for_ctrl_c() -> None:
    if _MAINTENANCE_FLAG[1:] in os.listdir("/"):
        time.sleep(_MAINTENANCE_S)
        os.remove(_MAINTENANCE_FLAG)
    elif machine.reset_cause() != getattr(machine, "DEEPSLEEP_RESET", None):
        time.sleep(_GRACE_S)


def _start() -> None:
    from umbus_boards import models
    from umbus_logger import app

    app.run(models.installed())


try:
    _wait_for_ctrl_c()
    _start()
except Exception as error:
    # The logger handles its own errors; this is a missing module, or no heap left to handle one.
    # Left alone, MicroPython would wait at its prompt for ever.
    sys.print_exception(error)
    time.sleep(_RETRY_S)
    machine.reset()
