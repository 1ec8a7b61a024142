"""Finds the modules that are loaded together, so that the logger's table can drive the build."""

import ast
from collections.abc import Iterable

from umbus_logger.app.table import CORE
from umbus_tools.deployment.sources import module_name

# What umbus_start and the ways to run load beside the table's core.
_ENTRIES = (
    "umbus_logger.app.mains",
    "umbus_logger.network.port",
    "umbus_boards.esp32",
    "umbus_boards.rp2",
    "umbus.uart",
)


def resident_modules(sources: dict[str, str]) -> set[str]:
    """Names the modules that a running logger never unloads, and that a Pico runs in place."""
    return loaded_with(sources, [*("umbus_logger." + name for name in CORE.split()), *_ENTRIES])


def loaded_with(sources: dict[str, str], entries: Iterable[str]) -> set[str]:
    """Names these modules, their packages, and all that their top-level imports load."""
    texts = {module_name(path): text for path, text in sources.items()}
    found: set[str] = set()
    pending = list(entries)
    while pending:
        name = pending.pop()
        if name in texts and name not in found:
            found.add(name)
            pending.append(name.rpartition(".")[0])
            for node in ast.parse(texts[name]).body:
                if isinstance(node, ast.Import):
                    pending += [alias.name for alias in node.names]
                elif isinstance(node, ast.ImportFrom) and node.module:
                    pending += [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
    return found
