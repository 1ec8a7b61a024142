"""A board's entry point. MicroPython runs no main.mpy, and keeps all of this file in RAM."""

import machine

try:
    # It takes the time from /hand-over. `umbus deploy` looks for that name in this file.
    run, board = __import__("umbus_start").prepare()
    run(board)
except Exception as error:
    try:
        __import__("umbus_start").report(error)
    except Exception:
        pass
    machine.reset()  # or MicroPython would wait at its prompt for ever
