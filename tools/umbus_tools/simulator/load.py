"""What a simulated meter measures: a load that swings over the day, and its totals."""

import math
import random
from typing import NamedTuple

_HOURS_A_RADIAN = 24 / math.tau
_SWING = 0.4
_WATER_KWH_PER_M3_K = 1.163


class Measurement(NamedTuple):
    energy_kwh: float
    volume_m3: float
    power_w: float
    flow_m3h: float
    flow_c: float
    return_c: float
    hours: float

    @property
    def difference_k(self) -> float:
        return self.flow_c - self.return_c


def measure(seed: str, time_s: float) -> Measurement:
    """The same for the same arguments; totals never fall, and `time_s` may be in the past."""
    site = random.Random(seed)
    mean_kw, phase = site.uniform(2, 8), site.uniform(0, math.tau)
    hours = max(0, site.uniform(20_000, 30_000) + time_s / 3600)
    angle = hours / _HOURS_A_RADIAN + phase
    energy_kwh = mean_kw * (hours + _SWING * _HOURS_A_RADIAN * (math.cos(phase) - math.cos(angle)))
    jitter = random.Random(f"{seed} {int(time_s)}")
    power_kw = mean_kw * (1 + _SWING * math.sin(angle)) * jitter.uniform(0.97, 1.03)
    flow_c = 68 + 4 * math.sin(angle) + jitter.uniform(-0.5, 0.5)
    difference_k = 25 + jitter.uniform(-0.8, 0.8)
    return Measurement(
        energy_kwh,
        energy_kwh / (25 * _WATER_KWH_PER_M3_K),
        power_kw * 1000,
        power_kw / (difference_k * _WATER_KWH_PER_M3_K),
        flow_c,
        flow_c - difference_k,
        hours,
    )
