"""Says what there is to publish, starts the job for each kind, and takes what the broker sends."""

from umbus_logger.system.errors import MissingLayoutError, NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.config.settings import Settings
    from umbus_logger.network.access import NetworkAccess
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.state import HomeAssistantState, UplinkState
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.uplink.mqtt import Session

_BIRTH_TOPIC = b"homeassistant/status"  # It does not follow a changed prefix.
_STATUS_EVERY_S = 900
_INFO_EVERY_S = 3600


class News:
    _prefix = b""  # of the session's topics
    _offer = b""  # of a release, until its download is done

    def __init__(
        self,
        settings: "Settings",
        log: "Log",
        roster: "Roster",
        places: "Places",
        alarms: "Alarms",
        network: "NetworkAccess",
        time: "Timekeeper",
        state: "UplinkState",
        home_assistant: "HomeAssistantState",
        jobs: "Jobs",
        page_has_clients: "Callable[[], bool]",
    ) -> None:
        self._settings = settings
        self._log = log
        self._roster = roster
        self._places = places
        self._alarms = alarms
        self._network = network
        self._time = time
        self._state = state
        self._home_assistant = home_assistant
        self._jobs = jobs
        self._page_has_clients = page_has_clients

    async def begin(self, session: "Session") -> None:
        """Subscribes on a new session, and says that the logger is online."""
        config = self._settings.current
        self._prefix = session.prefix
        if not config["battery"]:
            if config["mqtt"]["commands"]:
                await session.subscribe(session.prefix + b"command")
            if config["home_assistant"]:
                await session.subscribe(_BIRTH_TOPIC)
        await self.publish_status(session, online=True)

    def hear(self, topic: bytes, payload: bytes, retained: bool) -> None:
        """Takes a message. A retained command is ignored, or it would come with each connection."""
        if topic.endswith(b"/update"):
            self._offer = payload
        elif retained or not payload:
            pass
        elif topic == self._prefix + b"command":
            self._jobs.start("commands", "obey", payload)
        elif topic == _BIRTH_TOPIC and payload == b"online":
            self._home_assistant.broker, self._home_assistant.is_due = 0, True

    def has_news(self) -> bool:
        return (
            self._has_readings()
            or self._alarms.has_unsent()
            or bool(self._state.replies or self._offer)
            or self._has_info()
            or self._has_entities()
            or self._is_status_due()
        )

    async def publish(self, session: "Session") -> bool:
        """Sends some of each kind, and returns whether more waits. Raises NoRoomError.

        Readings go first, so that nothing else which fails can hold them up.
        """
        state = self._state
        if self._has_readings():
            await self._run("mqtt.readings", lambda job: job.take_turn(session))
        has_backlog = self._has_readings()
        if self._alarms.has_unsent():
            await self._run("mqtt.alarms", lambda job: job.take_turn(session))
        while state.replies:
            reply = state.replies[0]
            await session.publish(session.prefix + b"reply", reply)
            await session.drain()
            state.replies = [other for other in state.replies if other is not reply]
        if self._has_info():
            await self._offer_turn("mqtt.info", session)
        if self._has_entities() and not has_backlog:
            await self._offer_turn("home_assistant", session)
        if offer := self._offer:
            is_waiting = has_backlog or self._alarms.has_unsent()
            if not await self._run(
                "mqtt.update", lambda job: job.take_turn(session, offer, is_waiting)
            ):
                self._offer = b"" if offer is self._offer else self._offer
        if self._is_status_due():
            await self.publish_status(session, online=True)
        return self.has_news()

    async def publish_status(self, session: "Session", online: bool) -> None:
        pieces = await self._run("status", lambda status: status.message(online))
        self._state.status_due_s = self._time.uptime_s() + _STATUS_EVERY_S
        self._state.status_alarm = self._alarms.last_number
        if session.limit:
            pieces[0] = session.limit.status_opening(pieces[0], online)
        await session.publish(session.prefix + b"status", pieces, True)

    async def _run(self, name: str, work: "Callable[[Any], Any]") -> "Any":
        """Takes a turn without waiting for heap, since the session has to be kept alive."""
        return await self._jobs.run(name, work, may_wait=False)

    async def _offer_turn(self, name: str, session: "Session") -> None:
        """Runs a job whose lack of heap must not hold up the others."""
        try:
            await self._run(name, lambda job: job.take_turn(session))
        except MissingLayoutError:
            raise
        except NoRoomError:
            if not session.is_intact():
                raise
            self._state.status_due_s = (
                0 if self._jobs.is_resting(name) else self._state.status_due_s
            )
            await session.give_way()

    def _has_readings(self) -> bool:
        """A reading that is sent without its time stays so. It is held while the time may come."""
        log = self._log
        is_held = (
            self._places.awaits_cycle or log.untimed_from_seq and self._network.is_clock_coming()
        )
        return log.cursor < log.end_seq and not is_held

    def _has_info(self) -> bool:
        """The meters' `info` is looked at once a cycle's readings have gone, if it may be stale."""
        log, (end_seq, changes, uptime_s) = self._log, self._state.info_looked_at
        if not end_seq < log.end_seq == log.cursor == log.next_seq() or self._must_wait(
            "mqtt.info"
        ):
            return False
        return changes != self._places.changes or self._time.uptime_s() > uptime_s + _INFO_EVERY_S

    def _has_entities(self) -> bool:
        config, state, roster = self._settings.current, self._home_assistant, self._roster
        if not config["home_assistant"] or config["battery"] or self._must_wait("home_assistant"):
            return False
        # The alarms of a cycle that is not on flash yet come with its end.
        if self._log.next_seq() == self._log.end_seq:
            facts = (id(config), roster.revision, self._alarms.last_number, bool(roster.logged))
            state.is_due, state.facts_seen = state.is_due or facts != state.facts_seen, facts
        return state.is_due

    def _must_wait(self, name: str) -> bool:
        """Labels and entities leave the time and the heap to the page."""
        return self._page_has_clients() or self._jobs.is_resting(name)

    def _is_status_due(self) -> bool:
        state = self._state
        is_due = self._time.uptime_s() >= state.status_due_s
        return is_due or state.status_alarm != self._alarms.last_number
