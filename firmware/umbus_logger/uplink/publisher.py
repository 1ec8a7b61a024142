"""The MQTT service: keeps a session with the broker, and gives each kind of news its turn on it."""

import asyncio
import errno
import os

from umbus_logger.formats.text import topic_level
from umbus_logger.network.tls_buffers import reserve
from umbus_logger.system import files
from umbus_logger.system.errors import MissingLayoutError, NetworkError, NoRoomError, RanOutError
from umbus_logger.system.release import UPDATE_KEY_PATH
from umbus_logger.uplink.mqtt import Session
from umbus_logger.uplink.news import News

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.board import Board
    from umbus_logger.config.settings import Settings
    from umbus_logger.network.access import NetworkAccess
    from umbus_logger.network.dialer import Dialer
    from umbus_logger.polling.bus import Bus
    from umbus_logger.store.log import Log
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.state import UplinkState
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.uplink.size_limit import SizeLimit

_LIMIT_PATH = "/broker.json"
_FIRST_BACKOFF_MS = 1000
_LONGEST_BACKOFF_MS = 300_000
_LONGEST_IDLE_MS = 10_000
_IDLE_MS = 250
_TURN_LIMIT_S = 1800
_HANDSHAKE_BYTES = 20 * 1024  # that TLS takes for a while, beside its buffers


class Publisher:
    _session: Session | None = None
    _limit: "SizeLimit | None" = None  # if the broker may have one
    _has_got_on = False  # whether the last session has sent anything for good

    def __init__(
        self,
        settings: "Settings",
        board: "Board",
        network: "NetworkAccess",
        bus: "Bus",
        log: "Log",
        state: "UplinkState",
        news: News,
        tasks: "Supervisor",
        jobs: "Jobs",
    ) -> None:
        self._settings = settings
        self._board = board
        self._network = network
        self._bus = bus
        self._log = log
        self._state = state
        self._news = news
        self._tasks = tasks
        self._jobs = jobs
        self._config = settings.current  # of the session
        if files.size_bytes(_LIMIT_PATH) and self._config["mqtt"]:
            self._load_limit().restore(_LIMIT_PATH, self._config["mqtt"])

    async def run(self) -> None:
        """Stays connected until the network goes, MQTT is switched off, or the heap is needed."""
        backoff_ms = _FIRST_BACKOFF_MS
        try:
            while self._network.is_up() and self._settings.current["mqtt"]:
                cursor, self._has_got_on = self._log.cursor, False
                has_worked = await self._upload()
                if has_worked is None:
                    return
                # A weak link that still gets on is no failure.
                if has_worked or self._log.cursor > cursor or self._has_got_on:
                    backoff_ms = _FIRST_BACKOFF_MS
                # Jitter keeps a fleet from returning all at once.
                jittered_ms = backoff_ms * (256 + os.urandom(1)[0]) // 512
                await self._idle(_LONGEST_IDLE_MS if has_worked else jittered_ms)
                if not has_worked:
                    backoff_ms = min(2 * backoff_ms, _LONGEST_BACKOFF_MS)
            if self._network.is_up():
                await self._sign_off()
        finally:
            await self._end()

    async def visit(self) -> bool | None:
        """Connects, sends all there is, and signs off. A slow network needs two tries."""
        tries = 2
        try:
            while True:
                cursor = self._log.cursor
                has_worked = await self._upload()
                tries -= self._log.cursor == cursor
                if has_worked is not False or not tries:
                    break
            await self._sign_off()
            return has_worked
        finally:
            await self._end()

    async def upload_once(self, is_last: bool) -> bool | None:
        """Sends all there is, and keeps the session open unless this `is_last`."""
        has_worked = await self._upload()
        if is_last:
            await self._sign_off()
        return has_worked

    async def _upload(self) -> bool | None:
        """Sends all there is, and returns whether it could. None means that it has had to leave."""
        while not self._jobs.is_crowded():
            try:
                if not await self._take_turn():
                    return True
            except (NetworkError, NoRoomError, OSError, ValueError) as error:
                suspect_bytes = self._session.suspect_bytes() if self._session else 0
                self._hang_up()
                await self._note_failure(error)
                if not self._is_worth_retrying(error, suspect_bytes):
                    return False
            finally:
                self._tasks.excuse("uplink")
        await self._step_aside()
        return None

    async def _take_turn(self) -> bool:
        """Connects if need be, and sends some of each kind of news. Returns whether more waits."""
        self._tasks.expect("uplink", _TURN_LIMIT_S)
        if self._config is not self._settings.current:
            await self._sign_off()
            if self._config["mqtt"] != self._settings.current["mqtt"]:
                self._limit = None
            self._config = self._settings.current
        if not self._config["mqtt"]:
            return False
        try:
            if not self._session:
                await self._connect()
            session = self._session
            assert session
            await session.service()
            has_more = await self._news.publish(session)
        except NoRoomError as error:
            if self._session and not self._session.is_intact():
                raise
            if not isinstance(error, MissingLayoutError) or "layouts" in self._jobs.paused:
                self._state.heap_failures += isinstance(error, (RanOutError, MissingLayoutError))
                await asyncio.sleep_ms(_IDLE_MS)
            await asyncio.sleep_ms(_IDLE_MS)
            has_more = True
        if self._session:
            await self._session.drain()
            if self._limit and not self._limit.is_needed():
                self._limit = self._session.limit = None
        self._state.has_more = has_more
        return has_more

    async def _connect(self) -> None:
        settings, log, state = self._config["mqtt"], self._log, self._state
        extra_bytes = _HANDSHAKE_BYTES if settings["ca_file"] else 0
        await self._jobs.run("mqtt.connect", self._open_session, bool(extra_bytes), extra_bytes)
        session = self._session
        assert session
        if files.size_bytes(UPDATE_KEY_PATH):
            await session.subscribe(session.prefix + b"update")
        if not state.is_connected:
            waiting = log.end_seq - log.cursor
            print(f"MQTT: connected to {settings['host']}:{settings['port']}; {waiting} to send")
        state.is_connected, state.error, state.status_due_s = True, "", 0
        await self._news.begin(session)

    async def _open_session(self, dialer: "Dialer") -> None:
        """Runs within the dialer's turn, since TLS's handshake happens in the first write."""
        settings, prefix = self._config["mqtt"], b"umbus/%s/" % topic_level(self._config["name"])
        connection = await dialer.dial(settings)
        session = Session(connection, self._news.hear, self._note_delivery, self._bus.give_way)
        session.prefix, session.limit = prefix, self._limit
        try:
            will = (prefix + b"status", b'{"online": false}')
            await session.connect(settings, "umbus-" + self._log.id, will)
            self._session = session
        finally:
            if not self._session:
                session.close()
                self._hang_up()

    def _note_delivery(self, seq: int) -> None:
        """Moves the cursor on, unless a command or a full log has moved it meanwhile."""
        if self._log.cursor == self._state.last_cursor:
            self._log.cursor = self._state.last_cursor = seq + 1

    async def _sign_off(self) -> None:
        """Leaves the whole status behind, where the last will would leave only "offline"."""
        try:
            if self._session:
                await self._news.publish_status(self._session, online=False)
                await self._session.disconnect()
        except (NetworkError, NoRoomError, OSError) as error:
            print("MQTT:", _explain(error))
        finally:
            self._hang_up()

    async def _step_aside(self) -> None:
        """Disconnects properly for another turn. The broker then keeps the logger as online."""
        try:
            if self._session:
                await self._session.disconnect()
                self._hang_up()
                self._state.is_connected = True
        except (NetworkError, OSError):
            self._hang_up()

    async def _end(self) -> None:
        """Closes the session, and keeps on flash what has been learnt of the broker's limit."""
        if self._session:
            self._hang_up()
        if self._limit or files.size_bytes(_LIMIT_PATH):
            async with self._bus.lock:
                self._load_limit().save(_LIMIT_PATH, self._config["mqtt"])

    def _hang_up(self) -> None:
        if self._session:
            self._session.close()
            self._has_got_on |= self._session.has_got_on
            self._session = None
        self._state.is_connected = self._state.has_more = False
        reserve(self._state.tls_buffers, self._board, self._settings.current["mqtt"])

    async def _note_failure(self, error: Exception) -> None:
        if _is_lack_of_memory(error):
            self._jobs.make_room()
            self._state.heap_failures += isinstance(error, RanOutError)
        text = "MQTT: " + _explain(error)
        if text != self._state.error:
            print(text)
        self._state.error = text
        async with self._bus.lock:
            self._log.save_cursor()

    def _is_worth_retrying(self, error: Exception, suspect_bytes: int) -> bool:
        """Tells whether a message's size may be the cause, for which a broker just hangs up."""
        was_cut = not (_is_lack_of_memory(error) or str(error).startswith("no answer"))
        if self._limit or was_cut and suspect_bytes:
            return self._load_limit().note_failure(suspect_bytes if was_cut else 0)
        return False

    def _load_limit(self) -> "SizeLimit":
        if not self._limit:
            from umbus_logger.uplink.size_limit import SizeLimit

            self._limit = SizeLimit()
        return self._limit

    async def _idle(self, duration_ms: int) -> None:
        """Waits for so long, or until there is something to send, to receive or to react to."""
        config, session = self._settings.current, self._session
        for _ in range(0, duration_ms, _IDLE_MS):
            await asyncio.sleep_ms(_IDLE_MS)
            if config is not self._settings.current or not self._network.is_up():
                return
            if self._jobs.is_crowded():
                return
            if session and (self._news.has_news() or session.wants_service()):
                return


def _is_lack_of_memory(error: Exception) -> bool:
    """mbedTLS has its own ways to say so."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM or "ALLOC_FAILED" in str(error)
    return isinstance(error, NoRoomError)


def _explain(error: Exception) -> str:
    if _is_lack_of_memory(error):
        return "out of memory"
    # A rejected certificate is a ValueError, with the reason on lines of its own.
    return " ".join(str(error).split())


def load(parts: "Parts") -> Publisher:
    news = News(
        parts.settings, parts.log, parts.roster, parts.places, parts.alarms, parts.network,
        parts.time, parts.uplink, parts.home_assistant, parts.jobs, parts.page_has_clients,
    )  # fmt: skip
    return Publisher(
        parts.settings, parts.board, parts.network, parts.bus, parts.log, parts.uplink, news,
        parts.tasks, parts.jobs,
    )  # fmt: skip
