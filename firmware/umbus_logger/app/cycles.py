"""Runs the logger for a number of cycles, one straight after the other."""

from umbus_logger.layouts.pending import wait_for_layout
from umbus_logger.system.errors import NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts


def start(parts: "Parts", cycles: int) -> None:
    """Spawns the task that runs the cycles and then ends the logger."""
    parts.tasks.spawn(_run_cycles(parts, cycles))


async def _run_cycles(parts: "Parts", cycles: int) -> None:
    if parts.roster.discovery_due:
        await parts.scanner().discover(hurry=True)
    is_working = True
    for cycle in range(1, cycles + 1):
        await parts.poller.poll(parts.roster.meters)
        await parts.archives.follow_cycle()
        # A failed uplink is tried again only at the end: it must not hold up the polls.
        if is_working or cycle == cycles:
            is_working = await _upload(parts, cycle == cycles)
    parts.tasks.end()


async def _upload(parts: "Parts", is_last: bool) -> bool:
    """Returns whether all is sent. The session stays open until the last cycle."""
    if not await parts.network.bring_up():
        return False
    has_worked = None if parts.settings.current["mqtt"] else True
    try:
        while has_worked is None:  # The service has left for another turn.
            has_worked = await parts.jobs.run("mqtt", lambda mqtt: mqtt.upload_once(is_last))
            await wait_for_layout()
    except NoRoomError:
        return False
    return has_worked
