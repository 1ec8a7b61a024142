"""Shows each frame with its time, its length in time, and the idle time before it."""

import asyncio
import time
from collections.abc import Callable

from umbus_tools.ports import Clock, SerialLine, SocketLine

_NEW_BURST_MS = 50


class Tracer(Clock):
    """The master's line and clock. It reads the line while the master sleeps, to time replies.

    With a `secret`, it hides the frames that hold it and whatever could be their damaged echo.
    """

    def __init__(
        self, line: SerialLine | SocketLine, show: Callable[[str], object], secret: bytes = b""
    ) -> None:
        self.latency_ms = line.latency_ms
        self._line = line
        self._show = show
        self._secret = secret
        self._began_s = time.perf_counter()
        self._byte_ms = 0.0
        self._request = self._unread = self._burst = b""
        self._burst_start_ms = self._burst_end_ms = self._idle_since_ms = 0.0
        show("   time ms    gap ms  length ms")

    def configure(self, baud: int, parity: bool = True) -> None:
        self._flush()
        self._line.configure(baud, parity)
        self._byte_ms = (10 + parity) * 1000 / baud
        self._show(f"{'':33}{baud} baud, {'8E1' if parity else '8N1'}")

    def write(self, data: bytes) -> None:
        self._line.write(data)
        start_ms = self._now_ms()
        self._flush()
        frame = data.lstrip(b"\0")
        text = frame.hex(" ").upper()
        if data[0] == 0x55:
            start_ms, text = max(start_ms, self._idle_since_ms), f"{len(data)} × 55 (wake-up)"
        elif self._secret and self._secret in frame[8:]:
            text = frame[:8].hex(" ").upper() + " (the key is hidden)"
        if frame != data:
            text = f"{len(data) - len(frame)} × 00 (wake-up), {text}"
        self._request = data
        self._print(start_ms, start_ms + len(data) * self._byte_ms, f"> {text}")

    def read(self) -> bytes:
        self._collect()
        data, self._unread = self._unread, b""
        return data

    async def sleep_ms(self, ms: int) -> None:
        until_ms = self._now_ms() + ms
        while self._now_ms() < until_ms:
            await asyncio.sleep(0.001)
            self._collect()

    def close(self) -> None:
        self._flush()

    def _collect(self) -> None:
        data, now_ms = self._line.read(), self._now_ms()
        if now_ms - self._burst_end_ms > _NEW_BURST_MS + self._byte_ms:
            self._flush()
        self._unread += data
        for count, byte in enumerate(data):
            if not self._burst:
                self._burst_start_ms = now_ms - (len(data) - count) * self._byte_ms
            self._burst += bytes([byte])
            self._burst_end_ms = now_ms
            if self._burst == self._request:
                self._show(f"{'':33}< echo")
                self._burst = b""

    def _flush(self) -> None:
        burst, self._burst = self._burst, b""
        if not burst:
            return
        is_reply = burst == b"\xe5" or (burst[4:5] == b"\x08" and len(burst) == burst[1] + 6)
        text = burst.hex(" ").upper() if is_reply or not self._secret else f"{len(burst)} bytes"
        self._print(self._burst_start_ms, self._burst_end_ms, f"< {text}")

    def _print(self, start_ms: float, end_ms: float, text: str) -> None:
        gap_ms = start_ms - self._idle_since_ms
        self._show(f"{start_ms:10.1f}{gap_ms:10.1f}{end_ms - start_ms:11.1f}  {text}")
        self._idle_since_ms = end_ms

    def _now_ms(self) -> float:
        return (time.perf_counter() - self._began_s) * 1000
