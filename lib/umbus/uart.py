"""A line and a clock for the master on a MicroPython board."""

import asyncio
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_EVEN = 0

_time: "Any" = time  # these functions exist on MicroPython only
_asyncio: "Any" = asyncio


class UartLine:
    """Wraps a `machine.UART` that has its pins; everything else is set here."""

    def __init__(self, uart: "Any") -> None:
        self._uart = uart
        self._setting: tuple[int, bool] | None = None

    def configure(self, baud: int, parity: bool = True) -> None:
        # Default buffers hold less than a frame, and ESP32 hides bytes unless timeout_char is 0.
        self._uart.init(
            baudrate=baud, bits=8, parity=_EVEN if parity else None, stop=1,
            rxbuf=1024, txbuf=512, timeout=0, timeout_char=0,
        )  # fmt: skip
        self._setting = (baud, parity)

    def restore(self) -> None:
        """After `machine.lightsleep`, from which a Pico wakes with another baud rate."""
        if self._setting:
            self.configure(*self._setting)

    def write(self, data: bytes) -> None:
        self._uart.write(data)

    def read(self) -> bytes:
        # Asking for more than is waiting blocks on RP2 for as long as bytes keep coming.
        waiting = self._uart.any()
        return (waiting and self._uart.read(waiting)) or b""


class Clock:
    """MicroPython's ticks, and asyncio's sleep."""

    def ticks_ms(self) -> int:
        return _time.ticks_ms()

    def ticks_diff(self, later: int, earlier: int) -> int:
        return _time.ticks_diff(later, earlier)

    async def sleep_ms(self, ms: int) -> None:
        await _asyncio.sleep_ms(ms)
