"""A line and a clock on which bus time passes as fast as the master can use it."""

import bisect
from collections.abc import Coroutine
from typing import Any, TypeVar

from umbus_tools.simulator.bus import Bus
from umbus_tools.simulator.referee import Arrivals

_TICKS_PERIOD = 1 << 30  # as on the boards
_Result = TypeVar("_Result")


class VirtualLine:
    """Both the master's line and its clock: `Master(line, line)`."""

    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.now_us = 0
        self.written: list[bytes] = []
        self._baud, self._parity = 0, True
        self._arrivals: Arrivals = []

    def configure(self, baud: int, parity: bool = True) -> None:
        self._baud, self._parity = baud, parity

    def write(self, data: bytes) -> None:
        self.written.append(data)
        self._arrivals += self.bus.transmit(data, self.now_us, self._baud, self._parity)
        self._arrivals.sort()

    def read(self) -> bytes:
        if not self._arrivals or self._arrivals[0][0] > self.now_us:
            return b""
        count = bisect.bisect(self._arrivals, (self.now_us, 256))
        arrived, self._arrivals = self._arrivals[:count], self._arrivals[count:]
        return bytes(byte for _, byte in arrived)

    def ticks_ms(self) -> int:
        return self.now_us // 1000 % _TICKS_PERIOD

    def ticks_diff(self, later: int, earlier: int) -> int:
        half = _TICKS_PERIOD // 2
        return (later - earlier + half) % _TICKS_PERIOD - half

    async def sleep_ms(self, ms: int) -> None:
        self.now_us += ms * 1000

    def run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """Runs the master's coroutine to its end, and fails if it broke a timing rule."""
        try:
            work.send(None)
        except StopIteration as finished:
            return finished.value
        finally:
            if self.bus.violations:
                raise AssertionError("\n".join(self.bus.violations))
        raise RuntimeError("the coroutine waits for something other than the virtual clock")
