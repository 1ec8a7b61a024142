"""Holds the master to the timing rules of EN 13757-2."""

from umbus_tools.simulator.coding import parse_request

Arrivals = list[tuple[int, int]]


def bits_us(bits: int, baud: int) -> int:
    return bits * 1_000_000 // baud


class Referee:
    """Judges each frame by what the master could know when it began to send."""

    def __init__(self) -> None:
        self.violations: list[str] = []
        self.timed = True  # False where replies come without the wire's delays
        self.preamble_end_us = 0
        self._not_before: tuple[int, str] = (0, "")
        self._bytes: list[tuple[int, int]] = []  # when each arrives, and the idle time due after it

    def judge(self, data: bytes, is_valid: bool, start_us: int, slack_us: int) -> None:
        if not is_valid:
            self._flag(start_us, f"{len(data)} bytes are not one whole frame in 8E1")
        earliest_us, rule = self._not_before
        if self.timed and start_us < earliest_us:
            self._flag(start_us, f"sent {earliest_us - start_us} µs before {rule}")
        elif self.timed and any(
            arrival_us <= start_us - slack_us and start_us < arrival_us + idle_us
            for arrival_us, idle_us in self._bytes
        ):
            self._flag(start_us, "sent before the line had rested after a reply")
        self._bytes = [entry for entry in self._bytes if entry[0] > start_us]

    def expect(self, end_us: int, baud: int, heard: Arrivals, answered: bool, rest_ms: int) -> None:
        """Notes what follows a frame that ended at `end_us`."""
        window_end_us = end_us + bits_us(330, baud) + 50_000
        if answered and heard[0][0] <= window_end_us + bits_us(11, baud):
            self._not_before = (end_us + bits_us(22, baud), "the reply could have come")
        else:
            self._not_before = (window_end_us, "the reply window had closed")
        reply = bytes(byte for _, byte in heard)
        # A frame may hide behind stray bytes, and an acknowledgement be followed by others.
        is_clean = b"\xe5" in reply[:9] or any(parse_request(reply[at:]) for at in range(9))
        idle_us = max(bits_us(11 if is_clean else 33, baud), rest_ms * 1000)
        self._bytes += [(arrival_us, idle_us) for arrival_us, _ in heard]

    def expect_after_preamble(self, end_us: int, baud: int) -> None:
        self.preamble_end_us = end_us
        self._not_before = (end_us + bits_us(33, baud), "the pause after the wake-up was over")

    def _flag(self, at_us: int, text: str) -> None:
        self.violations.append(f"at {at_us / 1e6:.3f} s: {text}")
