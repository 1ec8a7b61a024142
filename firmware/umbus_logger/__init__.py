"""The logger application. It is handed a board, and touches no hardware itself."""

VERSION = "0.1.0"
