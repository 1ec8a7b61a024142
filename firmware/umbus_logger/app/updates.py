"""Wires what takes a new release and tries it."""

from umbus_logger.system import memory

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.app.parts import Parts


def load_receiver(parts: "Parts") -> object:
    from umbus_logger.update.receiver import Receiver

    return Receiver(
        parts.board.name, parts.settings, parts.log, parts.bus, parts.books, parts.status,
        lambda: load_trial(parts),
    )  # fmt: skip


def load_trial(parts: "Parts") -> "Any":
    with memory.PassingImports():
        from umbus_logger.update.trial import Trial
    return Trial(parts.log, parts.bus, parts.roster, parts.poller, parts.status, parts.time)
