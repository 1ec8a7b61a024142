"""Has the layout job run for a kind of telegram that the decoder has met and cannot read yet."""

import asyncio

from umbus_logger.system.errors import MissingLayoutError, NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn

    from umbus_logger.system.jobs import Jobs

_LOOK_EVERY_MS = 20

wanted: list[tuple] = []  # at most one: the arguments of `LayoutJob.add`, as plain values
has_work = asyncio.Event()


def ask_for_layout(*arguments: object) -> "NoReturn":
    """Has the layout job started, and raises MissingLayoutError."""
    if not wanted:
        wanted.append(arguments)
        has_work.set()
    raise MissingLayoutError("a new kind of telegram is being worked out")


async def wait_for_layout() -> None:
    """Returns when the layout job has ended. The caller should hold no turn, and not the bus."""
    while wanted:
        await asyncio.sleep_ms(_LOOK_EVERY_MS)


async def serve_requests(jobs: "Jobs") -> None:
    """Runs the layout job for each request, for ever."""
    while True:
        await has_work.wait()
        try:
            await jobs.run("layouts", lambda job: job.add(*wanted[0]))
        except NoRoomError:
            pass  # Whoever has asked will ask again, and gives up after some tries.
        finally:
            has_work.clear()
            wanted.clear()
