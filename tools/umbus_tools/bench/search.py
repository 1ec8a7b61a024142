"""Bus time of the secondary search, at 2400 baud with 100-byte telegrams and 20 ms reply delay."""

import random
import statistics
from collections.abc import Callable, Iterator

from umbus.master import Master
from umbus.search import search
from umbus_tools.bench import Figure
from umbus_tools.simulator import Bus, HeatMeter, VirtualLine

_SEEDS = 20


def _delivery(rng: random.Random, count: int) -> list[int]:
    first = rng.randrange(10**8 - count)
    return list(range(first, first + count))


# Each kind of population, and the seconds that libmbus's search has been timed at for it.
_POPULATIONS: dict[str, tuple[Callable[[random.Random], list[int]], int]] = {
    "20 consecutive ids": (lambda rng: _delivery(rng, 20), 82),
    "30 ids from three deliveries": (lambda rng: sum((_delivery(rng, 10) for _ in "123"), []), 194),
    "20 random ids": (lambda rng: rng.sample(range(10**8), 20), 54),
}


def search_seconds(ids: list[int]) -> float:
    meters = [HeatMeter(0, number) for number in ids]
    line = VirtualLine(Bus(meters))
    found = line.run(search(Master(line, line), primary=False))
    if sorted(str(meter.secondary) for meter in found) != sorted(m.secondary for m in meters):
        raise AssertionError(f"the search went wrong for {ids}")
    return line.now_us / 1e6


def measure() -> Iterator[Figure]:
    times = {
        name: [search_seconds(draw(random.Random(seed))) for seed in range(_SEEDS)]
        for name, (draw, _) in _POPULATIONS.items()
    }
    for name, seconds in times.items():
        spread = f"{min(seconds):.0f} to {max(seconds):.0f} s in {_SEEDS} populations"
        libmbus = f"libmbus {_POPULATIONS[name][1]} s"
        yield Figure(name, f"{statistics.mean(seconds):.0f} s ({spread}; {libmbus})")
    total_s = sum(map(statistics.mean, times.values()))
    libmbus_s = sum(seconds for _, seconds in _POPULATIONS.values())
    yield Figure(
        "all three",
        f"{total_s:.0f} s, {total_s / libmbus_s:.0%} of libmbus's {libmbus_s} s",
        "at most 50%",
        total_s <= libmbus_s / 2,
    )
    yield Figure("250 consecutive ids", f"{search_seconds(_delivery(random.Random(0), 250)):.0f} s")
