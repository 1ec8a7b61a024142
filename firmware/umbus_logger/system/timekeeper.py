"""Two clocks: the uptime, which never steps, and UTC, which is an offset from it once known."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board

_EARLIEST_UTC_S = 1_767_225_600  # 2026-01-01: this firmware is younger
_LATEST_UTC_S = 4_102_444_800  # 2100-01-01

# From main.py: the time that a PC has left, and the ticks at that time.
handed_over: list = []
running: list = []  # the log and its clock, for the PC that interrupts the logger


def take_handed_over_ms() -> int:
    ticks_ms, utc_ms = handed_over.pop(), handed_over.pop()
    return utc_ms + time.ticks_diff(time.ticks_ms(), ticks_ms)


def is_plausible(utc_s: int) -> bool:
    return _EARLIEST_UTC_S <= utc_s < _LATEST_UTC_S


class Timekeeper:
    """Must be asked at least every six days, or ticks wrap unseen."""

    wants_witness = False  # so the time server is asked again soon
    has_slept = False  # deeply: without its crystal, and so off by a few percent

    def __init__(self, board: "Board") -> None:
        self.offset_s: int | None = None  # UTC less uptime
        self.fraction_ms = 0
        self._board = board
        self._uptime_s = 0
        self._ticks_ms = time.ticks_ms()
        self.follow_trusted_clock()

    def uptime_s(self) -> int:
        """Seconds since power-up, sleep included. Brings `fraction_ms` up to date too."""
        ticks_ms = time.ticks_ms()
        elapsed_ms = self.fraction_ms + time.ticks_diff(ticks_ms, self._ticks_ms)
        self._uptime_s += elapsed_ms // 1000
        self.fraction_ms = elapsed_ms % 1000
        self._ticks_ms = ticks_ms
        return self._uptime_s

    def utc_s(self) -> int | None:
        return None if self.offset_s is None else self.uptime_s() + self.offset_s

    def uptime_ms(self) -> int:
        return self.uptime_s() * 1000 + self.fraction_ms

    def set_utc(self, utc_ms: int) -> int:
        """Returns the new offset."""
        self.offset_s = utc_ms // 1000 - self.uptime_s()
        self.fraction_ms = utc_ms % 1000  # both clocks' seconds now turn together
        return self.offset_s

    def is_trusted(self) -> bool:
        """Whether something else keeps this clock right."""
        return bool(self._board.trusted_utc_ms())

    def follow_trusted_clock(self) -> None:
        utc_ms = self._board.trusted_utc_ms()
        if utc_ms and abs((self.utc_s() or 0) * 1000 + self.fraction_ms - utc_ms) > 500:
            self.set_utc(utc_ms)

    def resume(self, uptime_ms: int) -> None:
        """Goes on from before a deep sleep."""
        self.has_slept = True
        self._uptime_s, self.fraction_ms = divmod(uptime_ms, 1000)
        self._ticks_ms = time.ticks_ms()
