"""Publishes the flash log over MQTT. The cursor passes a reading only when it is acknowledged."""

import asyncio
import os

from umbus_logger.formats import messages
from umbus_logger.network.connection import NetworkError
from umbus_logger.polling.meter import find_meter
from umbus_logger.store.reader import follow
from umbus_logger.uplink.mqtt import RefusedError, Session

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.network.access import NetworkAccess
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Logger
    from umbus_logger.store.reader import Reading
    from umbus_logger.uplink.home_assistant import HomeAssistant

_FIRST_BACKOFF_MS = 1000
_LONGEST_BACKOFF_MS = 300_000
_LONGEST_IDLE_MS = 10_000
_IDLE_MS = 500
_YIELD_TO_POLL_MS = 100
_STATUS_EVERY_S = 900
_HOLD_FOR_CLOCK_S = 120
_READINGS_PER_TURN = 100  # then the cursor is saved, and commands get their answers
_TURN_LIMIT_S = 1800
_MAX_REPLIES = 8
_HEAP_TRIES = 3


class Uplink:
    def __init__(self, logger: "Logger") -> None:
        self.error = ""
        self.connected = False
        self._session: Session | None = None
        self.access: NetworkAccess | None = None
        self._replies: list[list[bytes]] = []
        self._logger = logger
        self._session_config: dict = {}
        self._reader: Iterator[Reading | None] | None = None
        self._read_seq = 0
        self._has_news = False
        self._heap_failures = 0
        self._status_due_s = 0
        self._home_assistant: HomeAssistant | None = None
        logger.on_cycle = self._note_cycle
        if logger.board.wifi:
            from umbus_logger.network import access as network_access

            self.access = network_access.NetworkAccess(logger, logger.board.wifi)

    async def run(self) -> None:
        """Stays connected for ever."""
        backoff_ms = _FIRST_BACKOFF_MS
        while True:
            self._has_news, cursor = False, self._logger.log.cursor
            worked = await self.upload()
            if worked or self._logger.log.cursor > cursor:  # a weak link that still gets on
                backoff_ms = _FIRST_BACKOFF_MS
            # Jitter keeps a fleet from returning all at once.
            jittered_ms = backoff_ms * (256 + os.urandom(1)[0]) // 512
            await self._idle(_LONGEST_IDLE_MS if worked else jittered_ms)
            if not worked:
                backoff_ms = min(2 * backoff_ms, _LONGEST_BACKOFF_MS)

    async def visit(self) -> bool:
        """Connects, sends all there is, and leaves."""
        worked = await self.upload() or await self.upload()  # a slow network needs two waits
        await self.sign_off()
        return worked

    async def upload(self) -> bool:
        """Sends all there is, connecting if need be. On failure, `error` says why."""
        logger = self._logger
        step = "Wi-Fi"
        try:
            if self.access and (logger.config["wifi"] or logger.config["mqtt"]):
                await self.access.join()
                await self.access.keep_time()
            step = "MQTT"
            while await self._take_turn():
                pass
        except (NetworkError, OSError, MemoryError, ValueError) as error:
            self.hang_up()
            self._heap_failures += isinstance(error, MemoryError)
            text = f"{step}: {_explain(error)}"
            if text != self.error:
                print(text)
            self.error = text
            await logger.save_cursor()
            return False
        finally:
            logger.tasks.excuse("uplink")
        self.error = ""
        return True

    async def sign_off(self) -> None:
        """Leaves the whole status behind, where the last will would leave only "offline"."""
        if self._session:
            try:
                await self._publish_status(self._session, online=False)
                await self._session.disconnect()
            except (NetworkError, OSError) as error:
                print("MQTT:", _explain(error))
        self.hang_up()

    def hang_up(self) -> None:
        if self._session:
            self._session.close()
        self.connected = False
        self._session = self._reader = self._home_assistant = None

    def reply(self, pieces: list[bytes]) -> None:
        self._replies = self._replies[1 - _MAX_REPLIES :] + [pieces]
        self._has_news = True

    async def _idle(self, duration_ms: int) -> None:
        """New settings end it early; so does anything to send or receive, while connected."""
        config, session = self._logger.config, self._session
        for _ in range(0, duration_ms, _IDLE_MS):
            await asyncio.sleep_ms(_IDLE_MS)
            if config is not self._logger.config:
                return
            if session and (self._has_news or session.wants_service()):
                return

    async def _take_turn(self) -> bool:
        """Returns whether there is more to send."""
        logger = self._logger
        logger.tasks.expect("uplink", _TURN_LIMIT_S)
        if self._session_config is not logger.config:
            await self.sign_off()
            self._session_config = logger.config
        if not logger.config["mqtt"]:
            return False
        session = self._session or await self._connect()
        await session.service()
        while self._replies:
            await session.publish(self._topic("reply"), self._replies[0])
            self._replies.pop(0)
        if self._home_assistant:
            await self._home_assistant.publish(session)
        more = await self._publish_readings(session)
        if logger.time.uptime_s() >= self._status_due_s:
            await self._publish_status(session, online=True)
        return more

    async def _connect(self) -> Session:
        logger, config = self._logger, self._logger.config
        settings = config["mqtt"]
        tls_context = None
        if settings["ca_file"]:
            from umbus_logger.network.tls_context import make_context

            tls_context = make_context(settings, logger)
        host, port = settings["host"], settings["port"]
        address = (
            await self.access.locate(host, port)
            if self.access
            else logger.board.resolve(host, port)
        )
        session = self._session = Session(settings, "umbus-" + logger.log.id, self._on_message)
        await session.connect(address, tls_context, (self._topic("status"), b'{"online": false}'))
        self.connected, self.error = True, ""
        print(f"MQTT: connected to {host}:{port}; {logger.log.end_seq - logger.log.cursor} to send")
        await self._publish_status(session, online=True)
        if config["battery"]:
            return session
        if config["home_assistant"]:
            from umbus_logger.uplink import home_assistant

            self._home_assistant = home_assistant.HomeAssistant(logger)
            await _subscribe(session, home_assistant.BIRTH_TOPIC)
        if settings["commands"]:
            await _subscribe(session, self._topic("command"))
        return session

    async def _publish_readings(self, session: Session) -> bool:
        logger, log = self._logger, self._logger.log
        if log.cursor >= log.end_seq or self._waits_for_clock():
            return False
        for _ in range(_READINGS_PER_TURN):
            reading = await self._next_reading()
            if not reading:
                break
            await logger.give_way_to_page()
            topic, pieces = self._compose(reading)
            cursor = log.cursor
            await session.publish(topic, pieces)
            self._heap_failures, pieces = 0, []
            if log.cursor == cursor:  # not rewound or overtaken meanwhile
                log.cursor = reading.seq + 1
            # Decoding takes a board tens of milliseconds, which a running cycle would have to wait.
            await asyncio.sleep_ms(_YIELD_TO_POLL_MS if logger.polling else 0)
        await logger.save_cursor()
        if not reading:
            self._status_due_s = 0
        return reading is not None

    def _compose(self, reading: "Reading") -> tuple[str, list[bytes]]:
        """A reading that cannot be decoded must not block the rest: it goes out raw.

        A heap that is short only for a moment must not cost one its values, so that is tried again.
        """
        logger = self._logger
        meter = find_meter(logger.meters, reading.address())
        logger_name, key = logger.config["name"], meter.key() if meter else None
        problem = "too large for this board" if self._heap_failures >= _HEAP_TRIES else None
        try:
            meter_id, pieces = messages.reading_json(reading, logger_name, key, problem)
        except MemoryError:
            raise
        except Exception:
            meter_id, pieces = messages.reading_json(reading, logger_name, key, "decoder failure")
        name = messages.topic_name(logger.meters, reading.address(), meter_id)
        return self._topic(name, "reading"), pieces

    async def _next_reading(self) -> "Reading | None":
        log = self._logger.log
        while log.cursor < log.end_seq:
            if not self._reader or log.cursor <= self._read_seq:
                self._reader = follow(log.folder, log.cursor, log.report_damage)
            reading = next(self._reader)
            if not reading:
                break
            self._read_seq = reading.seq
            if reading.seq >= log.cursor:
                return reading
            await asyncio.sleep_ms(0)
        return None

    def _waits_for_clock(self) -> bool:
        """A reading sent without its time stays so, and the time server may yet answer."""
        logger, access = self._logger, self.access
        if not logger.log.untimed_from_seq or not access or logger.config["battery"]:
            return False
        return logger.time.uptime_s() < (access.joined_s or 0) + _HOLD_FOR_CLOCK_S

    async def _publish_status(self, session: Session, online: bool) -> None:
        from umbus_logger.polling.status import status_json

        self._status_due_s = self._logger.time.uptime_s() + _STATUS_EVERY_S
        await session.publish(self._topic("status"), status_json(self._logger, online), True)

    def _note_cycle(self, meters: "list[Meter]") -> None:
        self._status_due_s, self._has_news = 0, True
        if self._home_assistant:
            self._home_assistant.note_cycle(meters)

    def _on_message(self, topic: bytes, payload: bytes, retained: bool) -> None:
        if topic == self._topic("command").encode():
            # A retained command would come again with every connection.
            if payload and not retained:
                from umbus_logger.uplink import remote

                remote.accept(self._logger, self, payload)
        elif self._home_assistant and payload == b"online" and not retained:
            self._home_assistant.start_over()
            self._has_news = True

    def _topic(self, *levels: str) -> str:
        return messages.topic(self._session_config["name"], *levels)


async def _subscribe(session: Session, topic: str) -> None:
    try:
        await session.subscribe(topic)
    except RefusedError:
        print("MQTT: the broker allows no subscription to", topic)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    # A rejected certificate is a ValueError, with the reason on lines of its own.
    return " ".join(str(error).split())
