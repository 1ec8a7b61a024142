"""The two wires: who answers a frame, when each byte arrives, and what collisions leave."""

import random
from collections.abc import Iterable

from umbus_tools.simulator.coding import ACK, parse_request
from umbus_tools.simulator.meter import Meter
from umbus_tools.simulator.referee import Arrivals, Referee, bits_us

_WAKE_UP_US = 2_100_000
_WAKE_UP_ZEROS = 240


class Bus:
    """Meters on one pair of wires. It does no I/O and reads no clock.

    `echo` hands each request back. `stray` bytes follow each request, as from a bad converter.
    `noise` is the chance that a byte of a reply has one bit flipped. `ack` is what the
    converter makes of each E5.
    """

    def __init__(
        self,
        meters: Iterable[Meter],
        echo: bool = False,
        stray: bytes = b"",
        noise: float = 0,
        seed: int = 0,
        ack: bytes = ACK,
    ) -> None:
        self.meters = list(meters)
        self.echo = echo
        self.stray = stray
        self.noise = noise
        self.ack = ack
        self.frames = 0
        self.referee = Referee()
        self._random = random.Random(seed)
        self._preamble_us = 0

    @property
    def violations(self) -> list[str]:
        """Each rule that the master has broken."""
        return self.referee.violations

    def transmit(
        self, data: bytes, start_us: int, baud: int, parity: bool = True, slack_us: int = 0
    ) -> Arrivals:
        """What the master hears after it sends `data`, each byte timed at its stop bit's end.

        `slack_us` is how much earlier the data may have begun, where real time leaves a doubt.
        """
        if not parity and set(data) == {0x55}:
            return self._wake_up(data, start_us, baud)
        self.frames += 1
        self._preamble_us = 0
        frame = data.lstrip(b"\0")
        has_zeros = len(data) - len(frame) >= _WAKE_UP_ZEROS
        request = parse_request(frame if has_zeros else data) if parity else None
        end_us = start_us + bits_us(11 * len(data), baud)
        replies = [
            (meter, self.ack if reply == ACK else reply)
            for meter in self.meters
            if request and (has_zeros or not meter.needs_zeros)
            if (reply := meter.hear(request, end_us / 1e6, baud))
        ]
        # A meter never starts before the standard's 11 bit times.
        signals = [(max(11, round(meter.delay_ms * baud / 1000)), data) for meter, data in replies]
        if self.stray:
            signals.append((0, self.stray))
        heard = [(end_us + bits_us(bit, baud), self._noisy(byte)) for bit, byte in _mix(signals)]
        self.referee.judge(data, request is not None, start_us, slack_us)
        rest_ms = max((meter.rest_ms for meter, _ in replies), default=0)
        self.referee.expect(
            end_us - slack_us, baud, heard, bool(replies) or 0xE5 in self.stray, rest_ms
        )
        return self._echo(data, start_us, baud, 11) + heard

    def _wake_up(self, data: bytes, start_us: int, baud: int) -> Arrivals:
        start_us = max(start_us, self.referee.preamble_end_us)
        self._preamble_us += bits_us(10 * len(data), baud)
        self.referee.expect_after_preamble(start_us + bits_us(10 * len(data), baud), baud)
        if self._preamble_us >= _WAKE_UP_US:
            for meter in self.meters:
                meter.wake(self.referee.preamble_end_us / 1e6)
        return self._echo(data, start_us, baud, 10)

    def _echo(self, data: bytes, start_us: int, baud: int, bits: int) -> Arrivals:
        echoed = enumerate(data if self.echo else b"", 1)
        return [(start_us + bits_us(bits * count, baud), byte) for count, byte in echoed]

    def _noisy(self, byte: int) -> int:
        if self.noise and self._random.random() < self.noise:
            return byte ^ 1 << self._random.randrange(8)
        return byte


# A character's 11 bits, first bit lowest, with 1 for space: start, inverted data, even parity.
_SPACES = [1 | (byte ^ 255) << 1 | (~byte.bit_count() & 1) << 9 for byte in range(256)]


def _mix(signals: list[tuple[int, bytes]]) -> Arrivals:
    """What a UART makes of senders that start at the given bit times: (bit time, byte).

    Currents add, so a space from anyone wins: the bytes are ANDed, and shifted ones misframed.
    """
    if len(signals) == 1:
        start, data = signals[0]
        return [(start + 11 * count, byte) for count, byte in enumerate(data, 1)]
    spaces = 0
    for start, data in set(signals):
        spaces |= sum(_SPACES[byte] << 11 * at for at, byte in enumerate(data)) << start
    heard, now = [], 0
    while spaces:
        idle = (spaces & -spaces).bit_length() - 1
        now += idle + 11
        heard.append((now, ~(spaces >> idle + 1) & 255))
        spaces >>= idle + 11
    return heard
