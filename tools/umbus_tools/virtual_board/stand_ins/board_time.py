"""`time` as on a board: ticks that wrap at 2^30, whole seconds, and the port's epoch."""

import time as real_time

import world

_PERIOD = 1 << 30
EPOCH_S = 946_684_800 if world.is_esp32 else 0
_ticks_at_zero = world.setup["first_tick"] - world.now_ms


def ticks_ms() -> int:
    return (world.now_ms + _ticks_at_zero) % _PERIOD


def ticks_add(ticks: int, delta: int) -> int:
    if not -_PERIOD // 2 < delta < _PERIOD // 2:
        raise OverflowError("ticks interval overflow")
    return (ticks + delta) % _PERIOD


def ticks_diff(later: int, earlier: int) -> int:
    return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2


def sleep_ms(duration_ms: int) -> None:
    for left_ms in range(duration_ms, 0, -100):  # in slices, so that Ctrl-C gets through
        world.advance(min(left_ms, 100))


def sleep(duration_s: int) -> None:
    sleep_ms(int(duration_s * 1000))


def time_ns() -> int:
    return (world.now_ms + world.rtc_offset_ms) * 1_000_000


def time() -> int:
    return time_ns() // 1_000_000_000


def gmtime(seconds: int | None = None) -> tuple:
    return real_time.gmtime((time() if seconds is None else seconds) + EPOCH_S)[:8]
