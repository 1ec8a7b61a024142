"""Puts the logger together from its configuration, and starts it again when it fails.

Modules are imported where their part is made. So the radio gets its RAM before they grow an
ESP32's heap, and a part that is switched off costs none.
"""

import asyncio

from umbus_logger import VERSION
from umbus_logger.config.document import CONFIG_PATH, ConfigError
from umbus_logger.config.settings import Settings
from umbus_logger.system import files, memory, recovery
from umbus_logger.system.timekeeper import Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine
    from typing import Any

    from umbus_logger.board import Board
    from umbus_logger.network.port import Port
    from umbus_logger.polling.discovery import Scanner
    from umbus_logger.uplink.publisher import Publisher
    from umbus_logger.uplink.remote import Remote

_LOG_FOLDER = "/log"
_BLINK_MS = 1000
_HANDSHAKE_S = 40
_UPLINK_BYTES = 24 * 1024  # which a battery logger loads for each visit
_TLS_BYTES = 30 * 1024
_PAGE_PAUSED = b'{"error": "the page is paused, %s; logging goes on"}'
_PAGE_REFUSAL = (
    b"HTTP/1.1 503 Error\r\nRetry-After: 5\r\nContent-Type: application/json\r\n"
    b"Content-Length: %d\r\n\r\n%s"
)


def run(board: "Board", cycles: int | None = None) -> bool:
    """Logs for ever. With `cycles`, polls every meter that often and returns whether it could."""
    memory.pace_collector()
    time = Timekeeper(board)
    log = budget = None
    try:
        wiring = _Wiring(board, _open(board), time)
        log, budget = wiring.log, wiring.budget
        print(f"umbus {VERSION} on {board.name}: {len(wiring.roster.meters)} meters, log {log.id}")
        wiring.start(cycles)
        board.arm_watchdog()
        asyncio.run(wiring.tasks.run())
        return True
    except ConfigError as error:
        recovery.wait_for_repair(board, error)
    except KeyboardInterrupt:
        if log:
            log.save()
        raise
    except Exception as error:
        # Frees all but the log: the heap may be what ran out.
        try:
            if budget:
                budget.retire()
            wiring = budget = None  # type: ignore[assignment]
            asyncio.new_event_loop()
        except MemoryError:
            pass
        recovery.recover(board, log, error, time.uptime_s(), restart=cycles is None)
    return False


def _open(board: "Board") -> Settings:
    # Before the check, whose imports would grow the heap.
    board.claim_heap(b'"ca_file"' in files.read_bytes(CONFIG_PATH))
    import umbus.uart  # noqa: F401 - `board.open` needs it, and it must not pass with the check

    with memory.PassingImports():
        from umbus_logger.config.startup import open_board

        settings = Settings(*open_board(board))
        if settings.current["modbus"]:
            from umbus_logger.config.modbus_map import move_to_flash

            move_to_flash(settings.current)
    config = settings.current
    if board.wifi and (config["wifi"] and not config["battery"] or _serves_page(config)):
        board.wifi.prepare()
    return settings


def _serves_page(config: dict) -> bool:
    return bool(config["web"] and config["web"]["password"]) and not config["battery"]


class _Wiring:
    """Makes each part, and hands it the others that it needs. No part is handed this."""

    def __init__(self, board: "Board", settings: Settings, time: Timekeeper) -> None:
        from umbus_logger.budget import Budget
        from umbus_logger.network.access import NetworkAccess
        from umbus_logger.network.blocking import Blocking
        from umbus_logger.polling.alarms import ALARMS_PATH, Alarms
        from umbus_logger.polling.books import Books
        from umbus_logger.polling.bus import Bus
        from umbus_logger.polling.places import Places
        from umbus_logger.polling.poller import Poller
        from umbus_logger.polling.recorder import Recorder
        from umbus_logger.polling.roster import Roster
        from umbus_logger.polling.schedule import Schedule
        from umbus_logger.polling.status import Status
        from umbus_logger.store.flash_log import FlashLog
        from umbus_logger.system.services import Services
        from umbus_logger.system.supervisor import Supervisor

        # Now, since none of their coroutines exists yet. This module is running.
        with memory.PassingImports():
            board.run_in_place(memory.modules_but(__name__))
        self.board, self.settings, self.time = board, settings, time
        self.tasks = tasks = Supervisor(board, time, self._make_room)
        self.services = Services(tasks, time, lambda: self.budget.free_bytes())
        self.roster = roster = Roster(settings.current.pop("meters"))
        self.log = log = FlashLog(_LOG_FOLDER, roster.recall)
        self.budget = Budget(board, log, self.services, _serves_page(settings.current))
        self.bus = bus = Bus(board, settings.current, self.budget.collect)
        self.alarms = alarms = Alarms(log, time)
        if files.size_bytes(ALARMS_PATH):
            with memory.PassingImports():
                from umbus_logger.polling.alarm_history import restore
            restore(alarms, roster)
        self.places = places = Places(roster, log, alarms)
        self.recorder = recorder = Recorder(bus, roster, log, time, tasks)
        self.schedule = schedule = Schedule(roster, settings, time)
        self.poller = poller = Poller(bus, roster, schedule, recorder, places, alarms, time, tasks)
        self.books = Books(board, settings, bus, log, schedule, alarms, tasks, self._load_clerk)
        self.hostname = "umbus-" + log.id
        self.blocking = Blocking(board, bus.lock, poller.wait_for_gap)
        self.network = network = NetworkAccess(
            board, settings, time, self.blocking, self.hostname, recorder.set_utc
        )
        paused = self.services.paused
        self.status = Status(board, settings, time, log, roster, network, paused, alarms)
        self.status.last_error = recovery.last_error()
        self.guests: list[Any] = []  # of the publisher
        self._sessions: list = []  # of the page
        self._ports: dict[str, Port] = {}
        self._scanner: Scanner | None = None
        poller.listeners += (self.budget.share, self.status.note_news, self.books.note_cycle)

    def scanner(self) -> "Scanner":
        """Made at first use, which a logger with configured meters may never have."""
        if not self._scanner:
            from umbus_logger.polling.discovery import Scanner

            self._scanner = Scanner(self.bus, self.roster, self.tasks)
        return self._scanner

    def start(self, cycles: int | None) -> None:
        if cycles is not None:
            self._start_cycles(cycles)
        elif self.settings.current["battery"]:
            self._start_on_battery()
        else:
            self._start_on_mains()

    # The three ways to run.

    def _start_on_mains(self) -> None:
        config, wifi, tasks = self.settings.current, self.board.wifi, self.tasks
        has_page = _serves_page(config)
        page = self._open_port(has_page, "web page", "web", self._refuse_page)
        gateway = self._open_port(config["gateway"], "gateway", "gateway", bytes)
        # In the order of their rank, each with the KiB that it needs to work in.
        add = self.services.add
        add("mqtt", lambda: self.settings.current["mqtt"], self._load_uplink, 8)
        if page:
            add("web", page.is_wanted, lambda: page.host(self._load_page()), 12)
        add("modbus", self._wants_modbus, self._load_modbus, 10)
        if gateway:
            add("gateway", gateway.is_wanted, lambda: gateway.host(self._load_gateway()), 12)
        add("home_assistant", self._wants_home_assistant, self._load_home_assistant, 16)
        self._follow_modbus_setting()
        if recovery.on_trial():
            tasks.keep(self._load_trial().listen(self._sessions).run_on_mains)
        tasks.keep(self._keep_house)
        tasks.keep(lambda: self.poller.run(bool(config["wifi"])))
        tasks.keep(lambda: self.books.run(self._are_services_busy, self.budget.give_back))
        if self.roster.discovery_due:
            tasks.keep(self.scanner().keep_looking)
        if wifi:
            tasks.keep(lambda: self.network.run(wifi))
        if wifi and has_page and config["web"]["setup_password"]:
            from umbus_logger.network.access_point import AccessPoint

            button = self.board.button_pressed
            tasks.keep(AccessPoint(wifi, button, self.settings, self.time, self.hostname).run)

    def _start_on_battery(self) -> None:
        from umbus_logger.battery import Routine, Sleep, Upload

        sleep = Sleep(self.board, self.time, self.log, self.roster)
        routine = Routine(
            self.settings, self.bus, self.roster, self.schedule, self.poller, self.scanner,
            self.books, self.alarms, self.tasks,
        )  # fmt: skip
        upload = Upload(self.board, self.log, self.tasks, self._visit_broker)
        if mqtt := self.settings.current["mqtt"]:
            self.budget.promised_bytes = _UPLINK_BYTES + bool(mqtt["ca_file"]) * _TLS_BYTES
        self.budget.share()
        if recovery.on_trial():
            limit_s = self.settings.current["battery"]["radio_limit_s"]
            work = self._load_trial().listen([]).run_on_battery(
                self.schedule.due_meters,
                lambda: upload.attempt(limit_s),
                lambda: self.tasks.spawn(routine.run(sleep, upload)),
            )  # fmt: skip
        else:
            work = routine.run(sleep, upload)
        self.tasks.spawn(work)

    def _start_cycles(self, cycles: int) -> None:
        publisher = self._make_publisher()
        self.guests.append(self._make_remote())
        self.services.add(
            "home_assistant", self._wants_home_assistant, self._load_home_assistant, 8
        )
        self.services.review()
        self.budget.share()
        self.tasks.spawn(self._run_cycles(cycles, publisher))

    async def _run_cycles(self, cycles: int, publisher: "Publisher") -> None:
        if self.roster.discovery_due:
            await self.scanner().discover(hurry=True)
        working = True
        for cycle in range(1, cycles + 1):
            await self.poller.poll(self.roster.meters)
            self.tasks.excuse("poll")
            await self.books.keep()
            # A failed uplink is tried again only at the end: it must not hold up the polls.
            if working or cycle == cycles:
                working = await self.network.bring_up() and await publisher.upload()
        await publisher.sign_off()
        self.tasks.end()

    async def _visit_broker(self) -> bool:
        """Joins, sends all there is, and leaves. A slow network needs two tries at each."""
        if not (await self.network.bring_up() or await self.network.bring_up()):
            return False
        if not self.settings.current["mqtt"]:
            return True
        with memory.PassingImports():
            publisher = memory.compactly(self._make_publisher)
        return await publisher.visit()

    async def _keep_house(self) -> None:
        """The LED is lit during a cycle, blinks while something fails, and is otherwise dark."""
        self.budget.give_back()
        await asyncio.sleep_ms(0)  # for the first cycle to begin
        lit = False
        while True:
            lit = self.poller.is_polling() or self.status.is_troubled() and not lit
            self.board.led(lit)
            self.budget.watch()
            self._follow_modbus_setting()
            if not self.books.is_working():  # a paused service would only have to give way again
                self.services.review()
            await asyncio.sleep_ms(_BLINK_MS)

    def _load_clerk(self) -> object:
        from umbus_logger.polling.clerk import Clerk

        return Clerk(
            self.settings, self.bus, self.log, self.roster, self.places, self.alarms, self.time
        )

    def _are_services_busy(self) -> bool:
        has_news = self.log.cursor < self.log.end_seq or any(
            each.has_news() for each in self.guests
        )
        return (
            self.status.mqtt_connected
            and has_news
            # A building controller never stops asking, so there is no use in waiting for it.
            or any(port.is_wanted() for name, port in self._ports.items() if name != "modbus")
        )

    def _make_room(self, for_whom: str) -> bool:
        return self.books.interrupt() or self.budget.make_room(for_whom)

    def _prepare_handshake(self) -> None:
        self.books.interrupt(_HANDSHAKE_S)
        self.budget.prepare_handshake()

    def _wake_service(self) -> None:
        self.books.interrupt()
        self.services.review()

    # The services.

    def _make_publisher(self) -> "Publisher":
        from umbus_logger.network.dialer import Dialer
        from umbus_logger.uplink.alarm_news import AlarmNews
        from umbus_logger.uplink.backlog import Backlog
        from umbus_logger.uplink.info_news import InfoNews
        from umbus_logger.uplink.publisher import Publisher

        dialer = Dialer(self.board, self.network, self.blocking, self.time, self._prepare_handshake)
        backlog = Backlog(
            self.log, self.bus, self.recorder.latest, self.network.is_clock_coming, self.places
        )
        news = (
            AlarmNews(self.alarms, self.settings, self.log.id, self.bus.lock),
            InfoNews(self.roster, self.log, self.places, self.time),
        )
        return Publisher(
            self.settings, dialer, backlog, news, self.status, self.tasks, self.guests,
            self._load_courier,
        )  # fmt: skip

    def _load_courier(self) -> object:
        from umbus_logger.uplink.courier import Courier

        return Courier(self._load_receiver())

    def _load_receiver(self) -> object:
        from umbus_logger.update.receiver import Receiver

        return Receiver(
            self.board.name, self.settings, self.log, self.bus, self.books, self.status,
            self._load_trial,
        )  # fmt: skip

    def _load_trial(self) -> "Any":
        with memory.PassingImports():
            from umbus_logger.update.trial import Trial
        return Trial(self.log, self.bus, self.roster, self.poller, self.status, self.time)

    def _make_remote(self) -> "Remote":
        from umbus_logger.uplink.remote import Remote

        return Remote(self._load_commands, self.settings, self.tasks)

    def _load_commands(self) -> object:
        from umbus_logger.uplink.commands import Commands

        return Commands(
            self.settings, self.bus, self.roster, self.poller, self.scanner, self.log, self.books
        )

    def _load_uplink(self) -> "Coroutine":
        return self._make_publisher().run(self._make_remote())

    def _wants_home_assistant(self) -> bool:
        return self.settings.current["home_assistant"] and self.settings.current["mqtt"]

    def _load_home_assistant(self) -> "Coroutine":
        from umbus_logger.uplink.home_assistant import HomeAssistant

        page = self._ports.get("web")
        home_assistant = HomeAssistant(
            self.settings, self.roster, self.log, self.time, self.places, self.alarms,
            self.bus.lock, page.has_clients if page else bool,
        )  # fmt: skip
        return home_assistant.run(self.guests, self.poller.listeners)

    def _open_port(
        self, is_on: object, title: str, section: str, refusal: "Callable[[], bytes]"
    ) -> "Port | None":
        if not is_on:
            return None
        from umbus_logger.network.port import Port

        # A controller that connects every few seconds must not keep interrupting the archives.
        wake = self.services.review if section == "modbus" else self._wake_service
        port = self._ports[section] = Port(self.time, wake, refusal)
        number = self.settings.current[section]["port"] or self.board.web_port
        self.tasks.keep(
            lambda: port.listen(title, section + ".port", self.board.listen_host, number)
        )
        return port

    def _refuse_page(self) -> bytes:
        body = _PAGE_PAUSED % self.services.paused.get("web", "making room").encode()
        return _PAGE_REFUSAL % (len(body), body) if self.board.can_send(2 * len(body)) else b""

    def _load_page(self) -> object:
        from umbus_logger.web.api import Api
        from umbus_logger.web.login import Login
        from umbus_logger.web.server import Server

        login = Login(self.settings, self.time, self.log.id, self._sessions)
        api = Api(login, lambda: self.status.for_page(self.poller.is_polling()), self._load_calls)
        return Server(self.board.can_send, api.answer, self.bus.give_way, self.services.make_room)

    def _load_calls(self, name: str) -> object:
        settings, roster, log, time = self.settings, self.roster, self.log, self.time
        if name == "meters":
            from umbus_logger.web.meters import MeterCalls

            return MeterCalls(roster, self.poller, self.scanner, log, time, self.budget.free_bytes)
        if name == "overview":
            from umbus_logger.web.overview import OverviewCalls

            return OverviewCalls(settings, roster, self.places.register, self.books, log)
        if name == "marks":
            from umbus_logger.web.marks import MarkCalls

            return MarkCalls(roster, self.places, log, time)
        if name == "diagnosis":
            from umbus_logger.web.diagnosis import DiagnosisCalls

            return DiagnosisCalls(roster, self.bus)
        if name == "networks":
            from umbus_logger.web.networks import NetworkCalls

            return NetworkCalls(self.board.wifi, self.blocking)
        if name == "history":
            from umbus_logger.web.history import HistoryCalls

            return HistoryCalls(
                settings, roster, log, self.places, time, self.budget.free_bytes, self.bus.lock
            )
        if name == "billing":
            from umbus_logger.web.billing import BillingCalls

            return BillingCalls(
                settings, roster, self.places, self.books, time, self.budget.free_bytes
            )
        if name == "update":
            from umbus_logger.web.update import UpdateCalls

            return UpdateCalls(self._load_receiver(), self._sessions, self.tasks)
        if name == "alarms":
            from umbus_logger.web.alarms import AlarmCalls

            return AlarmCalls(self.alarms, roster)
        if name == "modbus":
            from umbus_logger.web.modbus import ModbusCalls

            return ModbusCalls(settings, roster)
        from umbus_logger.web.settings import SettingsCalls

        calls = SettingsCalls(settings, roster, self.bus.lock, self.recorder.set_utc)
        if name == "modbus_change":
            from umbus_logger.web.modbus_change import ModbusChangeCalls

            return ModbusChangeCalls(calls.edit, self.board.feed_watchdog)
        return calls

    def _follow_modbus_setting(self) -> None:
        """The page can switch it on and off, and change its port."""
        section, port = self.settings.current["modbus"], self._ports.get("modbus")
        number = section and section["enabled"] and section["port"]
        if port and port.number != number:
            self._ports.pop("modbus").close()
            self.services.review()
        elif number and not port:
            self._open_port(True, "modbus", "modbus", bytes)

    def _wants_modbus(self) -> bool:
        return "modbus" in self._ports and self._ports["modbus"].is_wanted()

    def _load_modbus(self) -> "Coroutine":
        from umbus_logger.modbus.readings import LatestReadings
        from umbus_logger.modbus.registers import Registers
        from umbus_logger.modbus.server import Server

        readings = LatestReadings(self.roster, self.log, self.places)
        registers = Registers(
            self.settings, readings, self.time, self.bus, self.budget.free_bytes()
        )
        server = Server(self.board.can_send, registers.read)
        return self._ports["modbus"].host(server)

    def _load_gateway(self) -> object:
        from umbus_logger.gateway import Gateway

        return Gateway(self.bus, self.board.can_send)
