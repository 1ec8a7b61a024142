"""Polls the meters on schedule into the flash log. It knows nothing of the network."""

import asyncio

from umbus.link import BusError
from umbus.master import Master, manufacturer_of, secondary_address
from umbus_logger.polling.meter import Meter, build_meters, find_meter
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.system import files
from umbus_logger.system.memory import free_bytes, spare_heap
from umbus_logger.system.supervisor import Supervisor
from umbus_logger.system.timekeeper import Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.board import Board
    from umbus_logger.polling.discovery import Scan
    from umbus_logger.store.reader import Reading

LOG_FOLDER = "/log"
DISCOVERED_PATH = "/meters.json"
_LOOK_AGAIN_S = 5  # for a clock step or a new meter, while waiting for the next poll
_WAIT_FOR_CLOCK_S = 60
_BUS_TURN_LIMIT_S = 300  # beyond the telegrams themselves
_GIVE_WAY_MS = 2000
_TELEGRAM_LIMIT_S = 12  # one attempt at 300 baud


class Logger:
    scan: "Scan | None" = None  # the latest
    page_answers = 0  # being sent now

    def __init__(self, board: "Board", config: dict, time: Timekeeper) -> None:
        self.board = board
        self.time = time
        self.tasks = Supervisor(board, time)
        self.problems: dict[str, str] = {}  # for the status: "config_error", "last_error"
        self.polling = False
        self.on_cycle: Callable[[list[Meter]], None] | None = None  # called once it is on flash
        # Whoever uses the bus or writes to flash holds this: a write can cost a reply its bytes.
        self.bus = asyncio.Lock()
        self.master = Master(board.line, board.clock, **config["bus"])
        self.meters: list[Meter] = []
        self.configure(config)
        self._logged_s: dict[Meter, int] = {}  # UTC of each one's last reading before this start
        by_address = {meter.address: meter for meter in self.meters}
        self.log = FlashLog(LOG_FOLDER, lambda reading: self._recall(reading, by_address))
        self._resume_schedule()

    def configure(self, config: dict) -> None:
        """Takes a checked configuration, at the start or later."""
        entries = config.pop("meters")
        self.config = config
        serves_page = config["web"] and config["web"]["password"]
        self._keeps_last = not config["battery"] and (serves_page or config["home_assistant"])
        self.discovers = not entries
        self.discovery_due = False
        if self.discovers:
            discovered = files.load_or_empty(DISCOVERED_PATH)
            entries = discovered.get("meters", [])
            self.discovery_due = not discovered.get("complete")
        self.meters = build_meters(entries, self.meters)

    async def run(self) -> None:
        await self.power_bus()
        # After a restart the clock tells which meters have been read already in this interval.
        while self._logged_s and self.config["wifi"] and self.time.uptime_s() < _WAIT_FOR_CLOCK_S:
            await asyncio.sleep_ms(500)
        if self.meters and not self.due_meters():
            print(f"the meters were read lately; next poll in {self.ms_until_due() // 1000} s")
        while True:
            self.tasks.expect("poll", _BUS_TURN_LIMIT_S)
            if meters := self.due_meters():
                await self.poll(meters)
            await asyncio.sleep_ms(min(self.ms_until_due(), _LOOK_AGAIN_S * 1000))

    async def power_bus(self) -> None:
        if self.board.bus_power(True):
            await asyncio.sleep_ms(self.config["board"]["bus_settle_ms"])

    def due_meters(self) -> list[Meter]:
        self.time.follow_trusted_clock()
        now_s = self.time.uptime_s()
        return [meter for meter in self.meters if self._due_s(meter) <= now_s]

    def ms_until_due(self) -> int:
        now_s = self.time.uptime_s()
        due_s = now_s + 86400
        for meter in self.meters:
            due_s = min(due_s, self._due_s(meter))
        return max(0, (due_s - now_s) * 1000 - self.time.fraction_ms)

    async def poll(self, meters: list[Meter], on_request: bool = False) -> None:
        """One cycle: reads each meter, and returns when the readings are on flash."""
        started_s = self.time.uptime_s()
        unexpected = None
        self._logged_s = {}
        if not self.log.keep_limit_bytes:
            self.log.share_heap(free_bytes())
        try:
            for meter in meters:
                if not on_request:
                    meter.polled_s = started_s
                async with self.bus:
                    self.polling = True
                    unexpected = await self._read(meter) or unexpected
        finally:
            self.polling = False
        async with self.bus:
            self.log.commit()
        read = sum(meter.result == "ok" for meter in meters)
        print(f"read {read} of {len(meters)} meters; the log ends at seq {self.log.end_seq - 1}")
        if self.on_cycle:
            self.on_cycle(meters)
        if unexpected:
            raise unexpected

    async def set_utc(self, utc_ms: int) -> None:
        """Sets the clock, and dates the readings that were taken without it."""
        asked_ms = self.time.uptime_ms()
        async with self.bus:
            utc_ms += self.time.uptime_ms() - asked_ms
            self.log.date_untimed(self.time.set_utc(utc_ms))
        self._resume_schedule()

    async def save_cursor(self) -> None:
        async with self.bus:
            self.log.save_cursor()

    async def give_way_to_page(self) -> None:
        """Before decoding: a short heap may not hold that and an answer of the page at once."""
        for _ in range(_GIVE_WAY_MS // 50):
            if not (spare_heap() and self.page_answers):
                return
            await asyncio.sleep_ms(50)

    def meter_called(self, label: object) -> Meter | None:
        """By name or address."""
        if not isinstance(label, (str, int)):
            return None
        for meter in self.meters:
            if meter.name == label:
                return meter
        return find_meter(self.meters, str(label).upper())

    async def _read(self, meter: Meter) -> Exception | None:
        """Returns an unexpected error, which must not cost the other meters their readings."""
        target = meter.target()
        attempts = meter.options.get("attempts", self.config["bus"]["attempts"])
        telegrams = meter.options.get("max_telegrams", 16)
        self.tasks.expect("poll", _BUS_TURN_LIMIT_S + telegrams * attempts * _TELEGRAM_LIMIT_S)
        read_s = self.time.uptime_s()
        try:
            frames = await self.master.read(target)
        except BusError as error:
            print(f"meter {meter.label()}: {error}")
            meter.note_result(error.kind)
            if self._keeps_last:
                meter.last_error = (str(error), self.time.uptime_s())
            return None
        except Exception as error:
            meter.note_result("internal_error")
            return error
        offset_s = self.time.offset_s
        reading = self.log.append(meter.address, frames, read_s + (offset_s or 0), offset_s is None)
        if self._keeps_last:
            meter.last, meter.read_s = reading, read_s
        meter.note_result("ok")
        meter.note_manufacturer(target.manufacturer)
        spare_heap()
        return None

    def _recall(self, reading: "Reading", by_address: dict[str, Meter]) -> None:
        """Takes from the log what a restart would otherwise forget."""
        meter = by_address.get(reading.address())
        if not meter:
            return
        if self._keeps_last:
            meter.last = reading
        if reading.time_s:
            self._logged_s[meter] = reading.time_s
        if not meter.manufacturer:
            meter.note_manufacturer(manufacturer_of(secondary_address(reading.frames()[0])))

    def _resume_schedule(self) -> None:
        """Spares the meters a second read-out in one interval: some ration them."""
        if self.time.offset_s is None:
            return
        for meter, logged_s in self._logged_s.items():
            age_s = self.time.uptime_s() + self.time.offset_s - logged_s
            if meter.polled_s is None and age_s >= 0:
                meter.polled_s = logged_s - self.time.offset_s
                if meter.last and meter.last.time_s == logged_s:
                    meter.read_s = meter.polled_s
        self._logged_s = {}

    def _due_s(self, meter: Meter) -> int:
        return meter.due_s(self.config["interval_s"], self.time.offset_s)
