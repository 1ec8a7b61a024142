"""The job that follows the archives' update: it mends the logger's damaged or long files."""

from umbus_logger.alarms.history import sweep
from umbus_logger.places.register import REGISTER_PATH
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.alarms.state import Alarms
    from umbus_logger.app.parts import Parts
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.roster import Roster
    from umbus_logger.system.timekeeper import Timekeeper


class Mender:
    def __init__(
        self,
        settings: "Settings",
        bus: "Bus",
        roster: "Roster",
        alarms: "Alarms",
        time: "Timekeeper",
    ) -> None:
        self._settings = settings
        self._bus = bus
        self._roster = roster
        self._alarms = alarms
        self._time = time

    async def mend(self) -> None:
        """Rewrites the row files that are damaged or long, and reports each damaged file."""
        async with self._bus.lock:
            sweep(self._alarms, self._roster, self._time, bool(self._settings.current["mqtt"]))
            for _ in files.rows(REGISTER_PATH):
                pass  # Reading the rows finds any damage.
            if REGISTER_PATH in files.damaged:
                files.replace_rows(REGISTER_PATH, files.rows(REGISTER_PATH))
                self._roster.revision += 1  # Each meter is then entered again.
            while files.damaged:
                self._alarms.report("file_damaged", True, None, files.damaged[0], again=True)
                files.damaged.pop(0)


def load(parts: "Parts") -> Mender:
    return Mender(parts.settings, parts.bus, parts.roster, parts.alarms, parts.time)
