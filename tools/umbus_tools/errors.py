"""Failures that a command reports in one line, with no traceback."""

import sys
from collections.abc import Iterable


class CommandError(Exception):
    """The command could not do its work. The text names the cause and the mend."""

    exit_status = 1


class UsageError(CommandError):
    """The arguments or the configuration are wrong."""

    exit_status = 2


def warn(warnings: Iterable[str]) -> None:
    """For what does not stop a command."""
    for warning in warnings:
        print("umbus: warning:", warning, file=sys.stderr)
