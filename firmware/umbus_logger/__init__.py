"""The logger application. It is handed a board, and touches no hardware itself."""

import sys

VERSION = "0.1.0"

if sys.implementation.name != "micropython":
    __import__("umbus_logger.former_names")
