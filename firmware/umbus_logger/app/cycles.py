"""Runs the logger for a number of cycles, one straight after the other."""

from umbus_logger.app.uplink import (
    load_home_assistant,
    make_publisher,
    make_remote,
    wants_home_assistant,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.uplink.publisher import Publisher


def start_cycles(parts: "Parts", cycles: int) -> None:
    publisher = make_publisher(parts)
    parts.guests.append(make_remote(parts))
    parts.services.add(
        "home_assistant", lambda: wants_home_assistant(parts), lambda: load_home_assistant(parts), 8
    )
    parts.services.review()
    parts.budget.share()
    parts.tasks.spawn(_run_cycles(parts, cycles, publisher))


async def _run_cycles(parts: "Parts", cycles: int, publisher: "Publisher") -> None:
    if parts.roster.discovery_due:
        await parts.scanner().discover(hurry=True)
    working = True
    for cycle in range(1, cycles + 1):
        await parts.poller.poll(parts.roster.meters)
        parts.tasks.excuse("poll")
        await parts.books.keep()
        # A failed uplink is tried again only at the end: it must not hold up the polls.
        if working or cycle == cycles:
            working = await parts.network.bring_up() and await publisher.upload()
    await publisher.sign_off()
    parts.tasks.end()
