"""The logger on a battery: wake, power the bus, read, store, now and then upload, sleep."""

import asyncio
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.poller import Logger

# What outlives a deep sleep. It is read only by the firmware that wrote it, moments later.
# Uptime ms, clock offset s, untimed seq, wakes to the next upload, failed uploads, searches.
_STATE = "<qqIHBH"
_METER_STATE = "<iBB"  # polled s, failures, result
_UNKNOWN = -(1 << 30)
_RESULTS = (
    "not_read_yet",
    "ok",
    "silence",
    "collision",
    "checksum",
    "cut_short",
    "wrong_meter",
    "application_error",
    "internal_error",
)
_MAX_UPLOAD_BACKOFF = 2  # doublings
_SEARCH_EVERY_WAKES = 96  # while no meter has been found


class _Routine:
    def __init__(self, logger: "Logger") -> None:
        self._logger = logger
        self._wakes_to_upload = 0
        self._failed_uploads = 0
        self._wakes_to_search = 0

    async def wake(self) -> None:
        logger = self._logger
        if logger.meters and not logger.due_meters() and not logger.discovery_due:
            return
        await self._read_meters()
        self._wakes_to_upload = max(0, self._wakes_to_upload - 1)
        if not self._wakes_to_upload:
            await self._upload()

    def sleep(self) -> None:
        logger = self._logger
        duration_ms = logger.ms_until_due() if logger.meters else logger.config["interval_s"] * 1000
        logger.tasks.excuse("poll")
        if duration_ms:
            logger.board.sleep(min(duration_ms, 86_400_000), self._pack())

    def restore(self, memory: bytes, slept_ms: int) -> None:
        logger = self._logger
        size, meter_size = struct.calcsize(_STATE), struct.calcsize(_METER_STATE)
        if len(memory) != size + meter_size * len(logger.meters):
            return
        state = struct.unpack_from(_STATE, memory)
        logger.time.resume(state[0] + slept_ms)
        logger.time.offset_s = None if state[1] == _UNKNOWN else state[1]
        logger.log.untimed_from_seq = state[2]
        self._wakes_to_upload, self._failed_uploads, self._wakes_to_search = state[3:]
        for index, meter in enumerate(logger.meters):
            at = size + index * meter_size
            polled_s, meter.failures, result = struct.unpack_from(_METER_STATE, memory, at)
            meter.polled_s = None if polled_s == _UNKNOWN else polled_s
            meter.result = _RESULTS[result]

    def _pack(self) -> bytes:
        logger, time = self._logger, self._logger.time
        memory = struct.pack(
            _STATE,
            time.uptime_ms(),
            _UNKNOWN if time.offset_s is None else time.offset_s,
            logger.log.untimed_from_seq,
            self._wakes_to_upload,
            self._failed_uploads,
            self._wakes_to_search,
        )
        for meter in logger.meters:
            polled_s = _UNKNOWN if meter.polled_s is None else meter.polled_s
            memory += struct.pack(
                _METER_STATE, polled_s, meter.failures, _RESULTS.index(meter.result)
            )
        return memory

    async def _read_meters(self) -> None:
        logger = self._logger
        self._wakes_to_search = max(0, self._wakes_to_search - 1)
        searching = logger.discovery_due and not self._wakes_to_search
        if not searching and not logger.meters:
            return
        await logger.power_bus()
        if searching:
            from umbus_logger.polling import discovery

            self._wakes_to_search = _SEARCH_EVERY_WAKES
            await discovery.discover(logger)
        await logger.poll(logger.due_meters())
        logger.board.bus_power(False)

    async def _upload(self) -> None:
        from umbus_logger.uplink.publisher import Uplink

        logger = self._logger
        settings = logger.config["battery"]
        logger.tasks.expect("poll", settings["radio_limit_s"] + 60)
        cursor = logger.log.cursor
        uplink = Uplink(logger)
        try:
            worked: bool = await asyncio.wait_for(uplink.visit(), settings["radio_limit_s"])
        except asyncio.TimeoutError:
            worked = logger.log.cursor > cursor
        uplink.hang_up()
        if logger.board.wifi:
            logger.board.wifi.off()
        logger.log.save_cursor()
        self._failed_uploads = 0 if worked else min(self._failed_uploads + 1, 255)
        # One failure is bad luck; after more, the radio is tried less often.
        doublings = min(max(self._failed_uploads - 1, 0), _MAX_UPLOAD_BACKOFF)
        self._wakes_to_upload = settings["upload_every"] << doublings


async def run(logger: "Logger") -> None:
    routine = _Routine(logger)
    if recalled := logger.board.recall():
        routine.restore(*recalled)
    while True:
        await routine.wake()
        routine.sleep()
        await asyncio.sleep_ms(0)
