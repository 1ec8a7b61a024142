"""Publishes each rise and fall of an alarm."""

from umbus_logger.formats.text import json_text
from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    import asyncio

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.uplink.mqtt import Session

_EVENTS_PER_TURN = 20


class AlarmNews:
    def __init__(
        self, alarms: "Alarms", settings: "Settings", log_id: str, bus_lock: "asyncio.Lock"
    ) -> None:
        self.has_news = alarms.has_unsent
        self._alarms = alarms
        self._settings = settings
        self._log_id = log_id
        self._bus_lock = bus_lock

    async def take_turn(self, session: "Session", prefix: bytes) -> None:
        alarms = self._alarms
        with PassingImports():
            from umbus_logger.polling.alarm_history import event_json, events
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
            await session.publish(prefix + b"alarm", (message,))
        await session.drain()
        async with self._bus_lock:
            try:
                alarms.note_sent(number)
            except OSError:  # then they are sent again after a restart, and not without end
                alarms.sent_number = number
