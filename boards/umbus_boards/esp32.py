"""ESP32, ESP32-C3 and ESP32-S3. Sleep is deep: RAM is lost, the RTC and its memory are not."""

import gc
import struct
import time
from binascii import crc32

import esp32
import machine

from umbus_boards.microcontroller import Microcontroller
from umbus_boards.wifi import Wifi

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_boards.models import Model

_MEMORY_HEAD = "<Iq"  # checksum of the rest, RTC milliseconds at falling asleep
_BATTERY_VALID_MS = 600_000


class _Radio(Wifi):
    def prepare(self) -> None:
        """Starts the station early, before Python's heap can take the RAM for its buffers."""
        self._start_station()


class Port(Microcontroller):
    watchdog_ms = 60_000  # longer than a name look-up or a TLS handshake blocks

    def __init__(self, name: str, model: "Model") -> None:
        super().__init__(name, model, _Radio())
        self._adc2_pins = model.adc2_pins
        self._quiet_mv: int | None = None  # of the battery, read while the radio was off
        self._quiet_ms = time.ticks_ms()
        self._reserve_bytes = 0  # that the system's heap has to keep
        self._claimed_bytes = 0  # the size of Python's heap, if the system can spare no more

    def claim_heap(self, for_radio: bool, for_tls: bool) -> None:
        from umbus_boards.esp32_heap import claim  # It is unloaded after the start.

        self.anchor, self._reserve_bytes, fits_radio, fits_tls = claim(
            for_radio, for_tls, _heap_sizes
        )
        if self.anchor:
            self._claimed_bytes = gc.mem_alloc() + _heap_sizes()[0]
        if not fits_radio:
            self.radio_refusal = "this board lacks the RAM for Wi-Fi; take one with PSRAM"
        if not fits_tls:
            self.tls_refusal = "this board lacks the RAM for TLS; take one with PSRAM, or a Pico W"

    def open(self, pins: dict, baud: int) -> None:
        super().open(pins, baud)
        self.battery_mv()

    def battery_mv(self) -> int | None:
        """Returns the battery's voltage. A pin of ADC2 gives its last value while the radio is on.

        Such a pin fails or lies at that time. Its value counts for ten minutes.
        """
        if self.pins.get("battery_pin") not in self._adc2_pins:
            return super().battery_mv()
        if not self.wifi.is_on():
            self._quiet_mv, self._quiet_ms = super().battery_mv(), time.ticks_ms()
        elif time.ticks_diff(time.ticks_ms(), self._quiet_ms) > _BATTERY_VALID_MS:
            self._quiet_mv = None
        return self._quiet_mv

    def free_heap_bytes(self) -> int:
        """Counts a further growth only if that leaves the system its reserve.

        If the heap has grown into the reserve all the same, that much counts as owed. The logger
        then unloads its jobs, and MicroPython gives the area back.
        """
        own_bytes, system_bytes, largest_bytes = _heap_sizes()
        heap_bytes = gc.mem_alloc() + own_bytes
        growth_bytes = min(heap_bytes, largest_bytes)
        if system_bytes - growth_bytes >= self._reserve_bytes:
            return own_bytes + growth_bytes
        return own_bytes - max(0, heap_bytes - (self._claimed_bytes or heap_bytes))

    def sleep(self, duration_ms: int, memory: bytes) -> None:
        content = struct.pack("<q", _rtc_ms()) + memory
        machine.RTC().memory(struct.pack("<I", crc32(content)) + content)
        if self.power_pin:
            # A pin floats in deep sleep, which could switch the bus on.
            self.power_pin.init(machine.Pin.OUT, value=0, hold=True)  # type: ignore[call-arg]
            if hasattr(esp32, "gpio_deep_sleep_hold"):  # for pins that the RTC does not serve
                esp32.gpio_deep_sleep_hold(True)
        machine.deepsleep(duration_ms)

    def recall(self) -> tuple[bytes, int] | None:
        kept = machine.RTC().memory()
        size = struct.calcsize(_MEMORY_HEAD)
        if machine.reset_cause() != machine.DEEPSLEEP_RESET or len(kept) < size:
            return None
        checksum, asleep_ms = struct.unpack_from(_MEMORY_HEAD, kept)
        return (kept[size:], _rtc_ms() - asleep_ms) if checksum == crc32(kept[4:]) else None

    def output(self, pin: int | str) -> machine.Pin:
        return machine.Pin(pin, machine.Pin.OUT, value=0, hold=False)  # type: ignore[call-arg]

    def adc(self, pin: int) -> machine.ADC:
        return machine.ADC(machine.Pin(pin), atten=machine.ADC.ATTN_11DB)

    def read_mv(self, adc: machine.ADC) -> int:
        return adc.read_uv() // 1000


def _heap_sizes() -> tuple[int, int, int]:
    """Returns what is free in Python's heap, in the system's, and in its largest block."""
    regions = esp32.idf_heap_info(esp32.HEAP_DATA)  # each: total, free, largest, least
    largest_bytes = max(region[2] for region in regions)
    own_bytes = max(0, gc.mem_free() - largest_bytes)  # it counts that block as its own
    return own_bytes, sum(region[1] for region in regions), largest_bytes


def _rtc_ms() -> int:
    return time.time_ns() // 1_000_000
