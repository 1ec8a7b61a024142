"""The job that works out what Home Assistant has yet to be told. devices.py tells it."""

from umbus_logger.formats.telegrams import add_missing
from umbus_logger.home_assistant.devices import Devices
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.roster import Roster
    from umbus_logger.system.state import HomeAssistantState
    from umbus_logger.uplink.mqtt import Session


class HomeAssistant:
    def __init__(
        self, settings: "Settings", roster: "Roster", state: "HomeAssistantState", devices: Devices
    ) -> None:
        self._settings = settings
        self._roster = roster
        self._state = state
        self._devices = devices

    async def take_turn(self, session: "Session") -> None:
        """Tells of some meters, and notes in the state whether another turn is due."""
        state = self._state
        if self._may_begin():
            self._queue_changes()
            await start_task(self._devices.take_turn(session, self._settings.current))
        has_work = state.unchecked or state.untold or state.new_polls or not state.broker
        state.is_due = state.has_begun and bool(has_work)

    def _may_begin(self) -> bool:
        """A cycle that is due at the logger's start goes first."""
        if not self._state.has_begun:
            self._state.has_begun = all(
                meter.polled_s is not None and (meter.last or meter.failures)
                for meter in self._roster.meters
            )
        return self._state.has_begun

    def _queue_changes(self) -> None:
        state, meters = self._state, self._roster.meters
        arrangement = (id(self._settings.current), self._roster.revision)
        if not state.broker:
            state.new_polls = list(meters)
        if state.arrangement != arrangement:
            state.unchecked, state.arrangement = list(meters), arrangement
        for queue in (state.unchecked, state.untold, state.polled):
            add_missing(queue, state.new_polls)
        state.new_polls = []
        for meter in meters:
            if meter.alarm_bits != state.alarm_bits.get(meter.address, 0):
                add_missing(state.unchecked, (meter,))
                add_missing(state.untold, (meter,))


def load(parts: "Parts") -> HomeAssistant:
    state = parts.home_assistant
    devices = Devices(parts.roster, parts.log, parts.time, parts.places, parts.bus.lock, state)
    return HomeAssistant(parts.settings, parts.roster, state, devices)
