"""A board's entry point. MicroPython runs no main.mpy, and keeps all of this file in RAM."""

import machine

try:
    # `umbus deploy` looks for this path here, before it leaves its time in that file.
    run, board = __import__("umbus_start").prepare("/hand-over")
    run(board)
except Exception as error:
    try:
        __import__("umbus_start").report(error)
    except Exception:
        pass
    machine.reset()  # or MicroPython would wait at its prompt for ever
