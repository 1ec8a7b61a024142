"""The job that publishes each rise and fall of an alarm."""

from umbus_logger.alarms.history import events
from umbus_logger.formats.alarm_json import event_json
from umbus_logger.formats.text import json_text

TYPE_CHECKING = False
if TYPE_CHECKING:
    import asyncio

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.app.parts import Parts
    from umbus_logger.config.settings import Settings
    from umbus_logger.uplink.mqtt import Session

_EVENTS_PER_TURN = 20


class AlarmMessages:
    def __init__(
        self, alarms: "Alarms", settings: "Settings", log_id: str, bus_lock: "asyncio.Lock"
    ) -> None:
        self._alarms = alarms
        self._settings = settings
        self._log_id = log_id
        self._bus_lock = bus_lock

    async def take_turn(self, session: "Session") -> None:
        alarms = self._alarms
        # Taken before the first pause, in which the file may be replaced.
        unsent, number = [], alarms.last_number
        for event in events():
            if event.number > alarms.sent_number:
                unsent.append(event)
                if len(unsent) == _EVENTS_PER_TURN:
                    number = event.number
                    break
        names = (json_text(self._settings.current["name"]), json_text(self._log_id))
        for event in unsent:
            message = event_json(event, b'{"logger": %s, "log": %s, ' % names)
            await session.publish(session.prefix + b"alarm", (message,))
        await session.drain()
        async with self._bus_lock:
            try:
                alarms.note_sent(number)
            except OSError:  # then they are sent again after a restart, and not without end
                alarms.sent_number = number


def load(parts: "Parts") -> AlarmMessages:
    return AlarmMessages(parts.alarms, parts.settings, parts.log.id, parts.bus.lock)
