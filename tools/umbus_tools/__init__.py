"""The `umbus` command and what it needs on a PC. CPython only."""
