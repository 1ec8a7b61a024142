"""ESP32, ESP32-C3 and ESP32-S3. Sleep is deep: RAM is lost, the RTC and its memory are not."""

import gc
import struct
import time
from binascii import crc32

import esp32
import machine
import network

from umbus_boards.microcontroller import Microcontroller
from umbus_boards.models import BOARDS
from umbus_boards.wifi import Wifi

_MEMORY_HEAD = "<Iq"  # checksum of the rest, RTC milliseconds at falling asleep
_SYSTEM_RESERVE_BYTES = 48 * 1024  # outside Python's heap: TLS, and the packets under way
_BATTERY_VALID_MS = 600_000


class _Radio(Wifi):
    def prepare(self, stays_on: bool) -> None:
        """Its buffers come from the system's heap, which a growing Python heap takes for good."""
        network.WLAN(network.WLAN.IF_STA)  # starts the driver, which does not transmit yet
        if stays_on:
            self._start_station()


class Port(Microcontroller):
    watchdog_ms = 60_000  # longer than a name look-up or a TLS handshake blocks

    def __init__(self, name: str) -> None:
        super().__init__(name, _Radio())
        self._quiet_mv: int | None = None  # of the battery, read while the radio was off
        self._quiet_ms = time.ticks_ms()

    def open(self, pins: dict, baud: int) -> None:
        super().open(pins, baud)
        self.battery_mv()

    def battery_mv(self) -> int | None:
        """A pin of ADC2 fails or lies while the radio is on, so an earlier value stands in."""
        if self._pins.get("battery_pin") not in BOARDS[self.name].adc2_pins:
            return super().battery_mv()
        if not self.wifi.is_on():
            self._quiet_mv, self._quiet_ms = super().battery_mv(), time.ticks_ms()
        elif time.ticks_diff(time.ticks_ms(), self._quiet_ms) > _BATTERY_VALID_MS:
            self._quiet_mv = None
        return self._quiet_mv

    def free_heap_bytes(self) -> int:
        """`gc.mem_free` counts the system's largest block, which the heap could grow into.

        A growth doubles the heap, or takes that whole block. It counts only if enough is left.
        """
        regions = esp32.idf_heap_info(esp32.HEAP_DATA)  # each: total, free, largest, least
        largest_bytes = max(region[2] for region in regions)
        own_bytes = max(0, gc.mem_free() - largest_bytes)
        growth_bytes = min(gc.mem_alloc() + own_bytes, largest_bytes)
        if sum(region[1] for region in regions) - growth_bytes < _SYSTEM_RESERVE_BYTES:
            return own_bytes
        return own_bytes + growth_bytes

    def sleep(self, duration_ms: int, memory: bytes) -> None:
        content = struct.pack("<q", _rtc_ms()) + memory
        machine.RTC().memory(struct.pack("<I", crc32(content)) + content)
        if self._power:
            # A pin floats in deep sleep, which could switch the bus on.
            self._power.init(machine.Pin.OUT, value=0, hold=True)  # type: ignore[call-arg]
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

    def _output(self, pin: int | str) -> machine.Pin:
        return machine.Pin(pin, machine.Pin.OUT, value=0, hold=False)  # type: ignore[call-arg]

    def _adc(self, pin: int) -> machine.ADC:
        return machine.ADC(machine.Pin(pin), atten=machine.ADC.ATTN_11DB)

    def _read_mv(self, adc: machine.ADC) -> int:
        return adc.read_uv() // 1000


def _rtc_ms() -> int:
    return time.time_ns() // 1_000_000
