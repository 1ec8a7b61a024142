"""Keeps a session with the broker, and publishes the readings and the status on it."""

import asyncio
import os

from umbus_logger.formats.messages import ReadingMessage
from umbus_logger.formats.text import topic_level
from umbus_logger.network.errors import NetworkError
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports, on_fresh_stack
from umbus_logger.system.recovery import UPDATE_KEY_PATH
from umbus_logger.uplink.failures import explain, is_lack_of_memory
from umbus_logger.uplink.mqtt import Session

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.config.settings import Settings
    from umbus_logger.network.dialer import Dialer
    from umbus_logger.polling.status import Status
    from umbus_logger.store.reader import Reading
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.uplink.alarm_news import AlarmNews
    from umbus_logger.uplink.backlog import Backlog
    from umbus_logger.uplink.guest import Guest
    from umbus_logger.uplink.info_news import InfoNews
    from umbus_logger.uplink.mqtt import Payload
    from umbus_logger.uplink.size_limit import SizeLimit

_LIMIT_PATH = "/broker.json"  # for a battery logger, which keeps no publisher between visits
_FIRST_BACKOFF_MS = 1000
_LONGEST_BACKOFF_MS = 300_000
_LONGEST_IDLE_MS = 10_000
_IDLE_MS = 250
_READINGS_PER_TURN = 100  # then the cursor is saved, and the guests have their turn
_TURN_LIMIT_S = 1800
_HEAP_TRIES = 3
_HEAP_WAIT_MS = 1000  # between them, for a paused service's clients to end


class Publisher:
    def __init__(
        self,
        settings: "Settings",
        dialer: "Dialer",
        backlog: "Backlog",
        other_news: "tuple[AlarmNews, InfoNews]",
        status: "Status",
        tasks: "Supervisor",
        guests: "list[Guest]",
        load_courier: "Callable[[], Any] | None" = None,
    ) -> None:
        self._load_courier = load_courier
        self._offer = b""  # of a release, until the courier is done with it
        self._settings = settings
        self._dialer = dialer
        self._backlog = backlog
        self._status = status
        self._tasks = tasks
        self._other_news = other_news
        self._guests = guests
        self._session: Session | None = None
        self._config = settings.current  # of the session
        self._prefix = b""  # of its topics
        self._has_got_on = False
        self._greeted: list[Guest] = []
        self._limit: SizeLimit | None = None
        self._tried_seq = 0  # with its values
        dialer.reserve(self._config["mqtt"])

    async def run(self, first_guest: "Guest") -> None:
        """Stays connected for ever."""
        log, backoff_ms = self._backlog.log, _FIRST_BACKOFF_MS
        self._guests.insert(0, first_guest)
        try:
            while True:
                while not self._dialer.is_network_up():
                    self._hang_up()
                    await asyncio.sleep_ms(_IDLE_MS)
                cursor, self._has_got_on = log.cursor, False
                worked = await self.upload()
                # A weak link that still gets on is no failure, nor is making room.
                if worked or log.cursor > cursor or self._has_got_on:
                    backoff_ms = _FIRST_BACKOFF_MS
                # Jitter keeps a fleet from returning all at once.
                jittered_ms = backoff_ms * (256 + os.urandom(1)[0]) // 512
                await self._idle(_LONGEST_IDLE_MS if worked else jittered_ms)
                if not worked:
                    backoff_ms = min(2 * backoff_ms, _LONGEST_BACKOFF_MS)
        finally:
            self._guests.remove(first_guest)
            self._status.mqtt_error = ""
            self._hang_up()

    async def visit(self) -> bool:
        """Connects, sends all there is, and leaves. A slow network needs two tries."""
        log, tries = self._backlog.log, 2
        if files.size_bytes(_LIMIT_PATH):
            self._load_limit().restore(_LIMIT_PATH, self._config["mqtt"])
        try:
            while True:
                cursor = log.cursor
                worked = await self.upload()
                tries -= log.cursor == cursor
                if worked or not tries:
                    break
            await self.sign_off()
            return worked
        finally:
            self._hang_up()
            if self._limit:
                self._limit.save(_LIMIT_PATH, self._config["mqtt"])

    async def upload(self) -> bool:
        """Sends all there is, connecting if need be. On failure, the status says why."""
        while True:
            try:
                while await self._take_turn():
                    pass
                return True
            except (NetworkError, OSError, MemoryError, ValueError) as error:
                suspect_bytes = self._session.suspect_bytes() if self._session else 0
                self._hang_up()
                await self._note_failure(error)
                if not self._is_worth_retrying(error, suspect_bytes):
                    return False
            finally:
                self._tasks.excuse("uplink")

    async def sign_off(self) -> None:
        """Leaves the whole status behind, where the last will would leave only "offline"."""
        try:
            if self._session:
                await self._publish_status(self._session, online=False)
                await self._session.disconnect()
        except (NetworkError, OSError, MemoryError) as error:
            print("MQTT:", explain(error))
        finally:
            self._hang_up()

    def _hang_up(self) -> None:
        if self._session:
            self._session.close()
            self._has_got_on |= self._session.has_got_on
            self._session, self._greeted = None, []
            self._status.mqtt_connected = False
        self._backlog.start_over()
        self._dialer.reserve(self._settings.current["mqtt"])

    async def _note_failure(self, error: Exception) -> None:
        if is_lack_of_memory(error):
            await self._make_room()
        text = "MQTT: " + explain(error)
        if text != self._status.mqtt_error:
            print(text)
        self._status.mqtt_error = text
        await self._backlog.save_cursor()

    def _is_worth_retrying(self, error: Exception, suspect_bytes: int) -> bool:
        """A broker does not say that a message is too large: it hangs up."""
        was_cut = not (is_lack_of_memory(error) or str(error).startswith("no answer"))
        try:
            if self._limit or was_cut and suspect_bytes:
                return self._load_limit().note_failure(suspect_bytes if was_cut else 0)
        except MemoryError:
            pass  # the next failure will tell as much
        return False

    def _load_limit(self) -> "SizeLimit":
        if not self._limit:
            with PassingImports():
                from umbus_logger.uplink.size_limit import SizeLimit
            self._limit = SizeLimit()
        return self._limit

    async def _idle(self, duration_ms: int) -> None:
        """New settings end it early; so does anything to send or receive, while connected."""
        config, session = self._settings.current, self._session
        for _ in range(0, duration_ms, _IDLE_MS):
            await asyncio.sleep_ms(_IDLE_MS)
            if config is not self._settings.current or not self._dialer.is_network_up():
                return
            if session and (self._has_news() or session.wants_service()):
                return

    def _has_news(self) -> bool:
        for sources in (self._other_news, self._guests):
            for source in sources:
                if source.has_news():
                    return True
        return bool(self._offer) or self._status.is_due()

    async def _take_turn(self) -> bool:
        """Returns whether there is more to send."""
        self._tasks.expect("uplink", _TURN_LIMIT_S)
        if self._config is not self._settings.current:
            await self.sign_off()
            if self._config["mqtt"] != self._settings.current["mqtt"]:
                self._limit = None
            self._config = self._settings.current
        if not self._config["mqtt"]:
            return False
        session = self._session or await self._connect()
        await self._greet_guests(session)
        await session.service()
        try:
            more = await self._publish_news(session)
        except MemoryError:
            if not session.is_intact() or self._status.heap_failures > _HEAP_TRIES:
                raise
            await self._make_room()  # and the session stays: a new one would need more
            more = True
        await session.drain()
        self._backlog.start_over()
        if self._limit and not self._limit.is_needed():
            self._limit = session.limit = None
        return more or bool(self._offer)

    async def _publish_news(self, session: Session) -> bool:
        """Readings first, so that nothing else which fails can hold them up."""
        more = await on_fresh_stack(self._publish_readings(session))
        for news in self._other_news:
            if news.has_news():
                await on_fresh_stack(news.take_turn(session, self._prefix))
                more = more or news.has_news()
        for guest in self._greeted:
            if guest in self._guests:
                await on_fresh_stack(guest.take_turn(session, self._prefix))
                more = more or guest.has_news()
        if self._offer:
            await on_fresh_stack(self._follow_offer(session, more))
        if self._status.is_due():
            await self._publish_status(session, online=True)
        return more

    async def _follow_offer(self, session: Session, must_wait: bool) -> None:
        with PassingImports():
            courier = self._load_courier and self._load_courier()
        offer = self._offer
        has_more = courier and await courier.take_turn(session, self._prefix, offer, must_wait)
        if not has_more and offer is self._offer:
            self._offer = b""

    async def _make_room(self) -> None:
        keeps_less = self._backlog.keep_less()
        self._has_got_on = await self._tasks.make_room("mqtt") or keeps_less
        if not self._has_got_on:
            self._status.heap_failures += 1
            await asyncio.sleep_ms(_HEAP_WAIT_MS)

    async def _connect(self) -> Session:
        settings, backlog, log = self._config["mqtt"], self._backlog, self._backlog.log
        self._prefix = b"umbus/%s/" % topic_level(self._config["name"])
        self._restart_if_heap_is_spent()
        connection = await on_fresh_stack(self._dialer.dial(settings))
        session = Session(connection, self._hear, backlog.note_delivery, backlog.give_way)
        self._session, session.limit = session, self._limit
        will = (self._prefix + b"status", b'{"online": false}')
        await session.connect(settings, "umbus-" + log.id, will)
        self._offer = b""
        if files.size_bytes(UPDATE_KEY_PATH):
            await session.subscribe(self._prefix + b"update")
        self._status.mqtt_connected, self._status.mqtt_error = True, ""
        self._status.has_connected = True
        waiting = log.end_seq - log.cursor
        print(f"MQTT: connected to {settings['host']}:{settings['port']}; {waiting} to send")
        await self._publish_status(session, online=True)
        return session

    def _restart_if_heap_is_spent(self) -> None:
        """What has fitted for an hour and fits no more lacks only a gap, which a restart mends."""
        status = self._status
        if status.heap_failures > 2 * _HEAP_TRIES and status.has_connected and status.is_mature():
            self._tasks.end(MemoryError("no gap is large enough for the uplink"))

    async def _greet_guests(self, session: Session) -> None:
        greeted, self._greeted = self._greeted, list(self._guests)
        for guest in self._greeted:
            if guest not in greeted:
                await guest.greet(session, self._prefix)

    async def _publish_readings(self, session: Session) -> bool:
        backlog = self._backlog
        if not backlog.has_readings():
            return False
        if self._limit and backlog.is_rewound():
            self._limit.doubt()  # perhaps they are asked for again because it has been raised
        for _ in range(_READINGS_PER_TURN):
            if not (more := await self._publish_reading(session)):
                self._status.note_news()
                break
        await session.drain()
        await backlog.save_cursor()
        return more

    async def _publish_reading(self, session: Session) -> bool:
        """Returns whether there was one."""
        if self._backlog.is_disturbed():
            await session.drain()
            self._backlog.start_over()
        if not (reading := await self._backlog.next_reading()):
            return False
        topic, payload = await self._compose(session, reading)
        await session.send(topic, payload, False, reading.seq)
        if self._status.heap_failures:
            await session.drain()
            self._status.heap_failures = 0
        return True

    async def _compose(self, session: Session, reading: "Reading") -> "tuple[bytes, Payload]":
        """A reading that cannot be decoded must not block the rest: it goes out raw.

        A heap that is short only for a moment must not cost one its values, so that is tried again.
        """
        name, places = self._config["name"], self._backlog.places
        place, problem = places.place_of(reading), None
        if self._status.heap_failures >= _HEAP_TRIES and reading.seq == self._tried_seq:
            problem = "too large for this board"
        self._tried_seq = reading.seq
        try:
            message = ReadingMessage(reading, name, place.key, problem, place.name)
            payload = await session.measure(message)
        except MemoryError:
            raise
        except Exception:
            message = ReadingMessage(reading, name, None, "decoder failure", place.name)
            payload = await session.measure(message)
        topic = topic_level(places.topic_name(place, reading.address(), message.header.id))
        topic = b"".join((self._prefix, topic, b"/reading"))
        if self._limit and (room := self._limit.room(topic, payload)):
            payload = await session.measure(self._limit.cut_reading(message, reading, place, room))
        return topic, payload

    async def _publish_status(self, session: Session, online: bool) -> None:
        pieces = self._status.message(online)
        if self._limit:
            pieces[0] = self._limit.status_opening(pieces[0], online)
        await session.publish(self._prefix + b"status", pieces, True)

    def _hear(self, topic: bytes, payload: bytes, retained: bool) -> None:
        if topic == self._prefix + b"update":
            self._offer = payload
        elif payload and not retained:  # or it would come again with every connection
            for guest in self._guests:
                guest.hear(topic, payload)
