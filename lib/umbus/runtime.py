"""Where MicroPython and CPython part."""

import sys

ON_MICROPYTHON = sys.implementation.name == "micropython"

# MicroPython's compiler folds `_NAME = const(5)` away, so that the name costs no flash or RAM.
# CPython really makes the call.
const = int
