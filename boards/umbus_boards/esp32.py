"""ESP32, ESP32-C3 and ESP32-S3. Sleep is deep: RAM is lost, the RTC and its memory are not."""

import struct
import time
from binascii import crc32

import esp32
import machine

from umbus_boards.microcontroller import Microcontroller

_MEMORY_HEAD = "<Iq"  # checksum of the rest, RTC milliseconds at falling asleep


class Port(Microcontroller):
    watchdog_ms = 60_000  # longer than a name look-up or a TLS handshake blocks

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
