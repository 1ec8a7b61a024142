"""The kind of telegram that waits for its layout. This stays in RAM, and the decoder does not."""

import asyncio

from umbus_logger.system.errors import MissingLayoutError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn

wanted: list[tuple] = []  # at most one: the arguments of `LayoutJob.add`, as plain values
has_work = asyncio.Event()


def ask_for_layout(*arguments: object) -> "NoReturn":
    """Has the layout job started, and raises MissingLayoutError."""
    if not wanted:
        wanted.append(arguments)
        has_work.set()
    raise MissingLayoutError("a new kind of telegram is being worked out")
