"""One request and its reply on the wire: framing, timing, and what went wrong.

Every wait is a minimum read from the clock, so a stalled event loop only lengthens it.
"""

from umbus.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Protocol

    class Line(Protocol):
        """A serial line. An optional `latency_ms` says how late it may hand bytes over."""

        def write(self, data: bytes) -> object: ...
        def read(self) -> bytes: ...
        def configure(self, baud: int, parity: bool = True) -> None: ...

    class Clock(Protocol):
        def ticks_ms(self) -> int: ...
        def ticks_diff(self, later: int, earlier: int) -> int: ...
        async def sleep_ms(self, ms: int) -> None: ...


__all__ = ["BusError"]

# A frame's first byte tells its format.
ACK = 0xE5
SHORT = 0x10
LONG = 0x68

_STOP = 0x16
_SHORT_SIZE = 5
_OPENING_SIZE = 4  # of a long frame: start, length, length, start
_FRAMING_SIZE = 6  # what its length leaves out
_LEAST_LENGTH = 3  # C, A and CI
_LONGEST_FRAME_BITS = 261 * 11
_MOST_BYTES_HEARD = 800
_MOST_STRAYS_BEFORE_ACK = 8  # an E5 behind more garbage than this is part of it


class BusError(Error):
    """A request got no usable reply.

    `kind` is silence, collision, checksum, cut_short, wrong_meter or application_error.
    `heard` holds what arrived in its place, and `echoed` whether our own request came back.
    """

    def __init__(self, kind: str, text: str, heard: bytes = b"", echoed: bool = False) -> None:
        super().__init__(text)
        self.kind = kind
        self.heard = heard
        self.echoed = echoed


def build_frame(control: int, address: int, payload: bytes = b"") -> bytes:
    """A short frame, or a long one if there is a payload, which starts with the CI field."""
    body = bytes((control, address)) + payload
    start = (LONG, len(body), len(body), LONG) if payload else (SHORT,)
    return bytes(start) + body + bytes((sum(body) & 0xFF, _STOP))


def bits_ms(bits: int, baud: int) -> int:
    """How long that many bits take, rounded up."""
    return (bits * 1000 + baud - 1) // baud


def standard_window_ms(baud: int) -> int:
    """The latest start of a reply, counted from the request's last stop bit."""
    return bits_ms(330, baud) + 50


class Link:
    """Owns the line, and knows when it may be used next."""

    def __init__(self, line: "Line", clock: "Clock") -> None:
        self.line = line
        self.clock = clock
        self.latency_ms: int = getattr(line, "latency_ms", 0)
        self.last_byte_ms = 0  # from the last request's end to the last byte heard after it
        self.setting: tuple[int, bool] | None = None  # baud and parity; None since `release`
        self.hold(0)

    def hold(self, ms: int) -> None:
        """Sends nothing for the next `ms`."""
        self._held_at = self.clock.ticks_ms()
        self._hold_ms = ms

    def release(self, rest_ms: int) -> None:
        self.setting = None
        self.hold(rest_ms)

    def since_ms(self, ticks: int) -> int:
        return self.clock.ticks_diff(self.clock.ticks_ms(), ticks)

    async def take(self, baud: int, rest_ms: int, parity: bool = True) -> None:
        """Waits until the line has rested and is silent, then sets it up."""
        began = self.clock.ticks_ms()
        limit_ms = self._hold_ms + 3 * bits_ms(_LONGEST_FRAME_BITS, baud)
        while True:
            # Negative means that the ticks have wrapped: the hold is days old.
            held_ms = self.since_ms(self._held_at)
            left_ms = max(self._hold_ms, bits_ms(11, baud)) + 1 - held_ms
            if held_ms >= 0 and left_ms > 0:
                await self.clock.sleep_ms(left_ms)
            elif stray := self.line.read():
                if self.since_ms(began) > limit_ms + rest_ms:
                    raise BusError("collision", "the bus never falls silent", stray)
                self.hold(self._silence_ms(baud, rest_ms))
            else:
                break
        if self.setting != (baud, parity):
            self.line.configure(baud, parity)
            self.setting = (baud, parity)

    async def exchange(
        self,
        request: bytes,
        wanted: "Callable[[bytes], bool]",
        baud: int,
        window_ms: int,
        rest_ms: int,
    ) -> bytes:
        """Sends `request` once, and returns the first valid frame that `wanted` accepts.

        Failing that, it listens to the end of the window and until the line is silent.
        Zeros may go before the request, to wake a meter.
        """
        await self.take(baud, rest_ms)
        self.line.write(request)
        sent_at = self.clock.ticks_ms()
        request_ms = bits_ms(11 * len(request), baud)
        # A reply that starts as the window closes is reported a character later.
        window_ms = max(window_ms, standard_window_ms(baud)) + bits_ms(11, baud)
        deadline_ms = request_ms + window_ms
        self.hold(deadline_ms)  # in case we are cancelled
        limit_ms = deadline_ms + window_ms + 2 * bits_ms(_LONGEST_FRAME_BITS, baud)
        reply = _Reply(request, wanted)
        heard_ms, silence_ms = 0, self._silence_ms(baud, rest_ms)
        while True:
            # The clock is read before the buffer, so a time-out is never called on old news.
            now_ms = self.since_ms(sent_at)
            if data := self.line.read():
                heard_ms = self.since_ms(sent_at)
                self.last_byte_ms = heard_ms - request_ms
                if reply.add(data):
                    break
            # Converters and networks fake gaps, so a frame that has begun gets a whole window.
            gap_ms = window_ms if reply.missing else silence_ms
            left_ms = min(max(deadline_ms, heard_ms + gap_ms), limit_ms) + 1 - now_ms
            if left_ms <= 0 or len(reply.heard) > _MOST_BYTES_HEARD:
                break
            # Sleeping for 8 of each missing byte's 11 bits closes in on the end in a few steps.
            await self.clock.sleep_ms(min(left_ms, bits_ms(8 * (reply.missing or 1), baud)))
        if reply.frame or reply.find(ended=True):
            self.hold(max(rest_ms, bits_ms(11, baud)))
            return reply.frame
        self.hold(0 if reply.heard else bits_ms(33, baud))  # what was heard has long ended
        raise reply.failure()

    def _silence_ms(self, baud: int, rest_ms: int) -> int:
        return max(rest_ms, bits_ms(33, baud) + self.latency_ms)


class _Reply:
    """Finds the wanted frame among echoes, stray bytes and other meters' frames."""

    def __init__(self, request: bytes, wanted: "Callable[[bytes], bool]") -> None:
        self._request = request.lstrip(b"\0")
        self._wakes = not request[0]
        self._wanted = wanted
        self._start = 0
        self._echoed = False
        self._fault = ("collision", "garbage in place of a reply: a collision, or noise")
        self.heard = b""
        self.frame = b""
        self.missing = 0  # bytes still due of a frame that has begun

    def add(self, data: bytes) -> bytes:
        self.heard += data
        if self._wakes:  # an optical head sees its own light
            self.heard = self.heard.lstrip(b"\0")
        return self.find()

    def find(self, ended: bool = False) -> bytes:
        while self._start < len(self.heard) and not self.frame:
            size = self._announced_size()
            frame = self.heard[self._start : self._start + size]
            self.missing = size - len(frame)
            if self.missing and not ended:
                break
            if size and self._is_intact(frame):
                self._sort(frame)
            else:
                self._start += 1
        return self.frame

    def _announced_size(self) -> int:
        """Of the frame that would begin at `_start`; 0 if none can."""
        head = self.heard[self._start : self._start + _OPENING_SIZE]
        if head[0] == ACK:
            return int(self._start <= _MOST_STRAYS_BEFORE_ACK)
        if head[0] != LONG:
            return _SHORT_SIZE if head[0] == SHORT else 0
        if len(head) < _OPENING_SIZE:
            return _LEAST_LENGTH + _FRAMING_SIZE
        if head[1] == head[2] >= _LEAST_LENGTH and head[3] == LONG:
            return head[1] + _FRAMING_SIZE
        return 0

    def _is_intact(self, frame: bytes) -> bool:
        is_long = frame[0] == LONG and len(frame) > 3
        if self.missing:
            if is_long:
                self._fault = ("cut_short", f"reply cut short: {self.missing} bytes are missing")
            return False
        c_at = _OPENING_SIZE if is_long else 1
        if frame[0] == ACK or frame[-2:] == bytes((sum(frame[c_at:-2]) & 0xFF, _STOP)):
            return True
        if is_long:
            self._fault = ("checksum", "bad checksum: a collision, or noise")
        return False

    def _sort(self, frame: bytes) -> None:
        if frame == self._request:
            self._echoed = True
            self.heard = self.heard[: self._start] + self.heard[self._start + len(frame) :]
        elif self._wanted(frame):
            self.frame = frame
        else:
            self._start += len(frame)
            if frame[0] == LONG:
                self._fault = ("wrong_meter", "the reply is not from the meter that was asked")

    def failure(self) -> BusError:
        kind, text = self._fault
        if not self.heard:
            kind, text = "silence", "no reply"
        elif self.heard == b"\xe5":
            kind, text = "application_error", "the meter acknowledges, but sends no data"
        return BusError(kind, text, self.heard, self._echoed)
