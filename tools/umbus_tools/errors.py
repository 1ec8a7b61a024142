"""Failures that a command reports in one line, with no traceback."""


class CommandError(Exception):
    """The command could not do its work. The text names the cause and the mend."""

    exit_status = 1


class UsageError(CommandError):
    """The arguments or the configuration are wrong."""

    exit_status = 2
