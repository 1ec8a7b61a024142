"""Runs the logger on a battery: it sleeps, and visits the broker now and then."""

from umbus_logger.app.uplink import make_publisher
from umbus_logger.battery import Routine, Sleep, Upload
from umbus_logger.system import memory, recovery

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts

_UPLINK_BYTES = 24 * 1024  # which a battery logger loads for each visit
_TLS_BYTES = 30 * 1024


def start_on_battery(parts: "Parts") -> None:
    sleep = Sleep(parts.board, parts.time, parts.log, parts.roster)
    routine = Routine(
        parts.settings, parts.bus, parts.roster, parts.schedule, parts.poller, parts.scanner,
        parts.books, parts.alarms, parts.tasks,
    )  # fmt: skip
    upload = Upload(parts.board, parts.log, parts.tasks, lambda: _visit_broker(parts))
    if mqtt := parts.settings.current["mqtt"]:
        parts.budget.promised_bytes = _UPLINK_BYTES + bool(mqtt["ca_file"]) * _TLS_BYTES
    parts.budget.share()
    if recovery.on_trial():
        with memory.PassingImports():
            from umbus_logger.app.updates import load_trial
        limit_s = parts.settings.current["battery"]["radio_limit_s"]
        work = load_trial(parts).listen([]).run_on_battery(
            parts.schedule.due_meters,
            lambda: upload.attempt(limit_s),
            lambda: parts.tasks.spawn(routine.run(sleep, upload)),
        )  # fmt: skip
    else:
        work = routine.run(sleep, upload)
    parts.tasks.spawn(work)


async def _visit_broker(parts: "Parts") -> bool:
    """Joins, sends all there is, and leaves. A slow network needs two tries at each."""
    if not (await parts.network.bring_up() or await parts.network.bring_up()):
        return False
    if not parts.settings.current["mqtt"]:
        return True
    with memory.PassingImports():
        publisher = memory.compactly(make_publisher, parts)
    return await publisher.visit()
