"""The `umbus` command and what it needs on a PC. CPython only."""

import umbus_logger.former_names  # noqa: F401
