"""What the master adds to a cycle of ten meters at 2400 baud, beyond what the wire needs."""

import asyncio
import time
from collections.abc import Iterator

from umbus.master import Master
from umbus_tools.bench import Figure
from umbus_tools.ports import Clock, open_line
from umbus_tools.simulator import Bus, HeatMeter, VirtualLine, serve

_BAUD = 2400
_ADDRESSES = range(1, 11)
_DELAY_S = _REST_S = 0.02
# For each meter: SND_NKE, E5, REQ_UD2 and the telegram. The last rest falls after the cycle.
_NEEDED_S = len(_ADDRESSES) * ((5 + 1 + 5 + 100) * 11 / _BAUD + 2 * (_DELAY_S + _REST_S)) - _REST_S


def _bus() -> Bus:
    return Bus(HeatMeter(address, 70_000_000 + address) for address in _ADDRESSES)


async def _cycle(master: Master) -> None:
    for address in _ADDRESSES:
        await master.read(address)


def _overhead(name: str, seconds: float, bus: Bus) -> Figure:
    share = 1 - _NEEDED_S / seconds
    value = f"{share:.1%} of {seconds:.2f} s, {bus.frames} frames"
    return Figure(name, value, "under 3%", share < 0.03 and not bus.violations)


def measure() -> Iterator[Figure]:
    virtual = VirtualLine(_bus())
    virtual.run(_cycle(Master(virtual, virtual, _BAUD)))
    yield _overhead("overhead on the virtual clock", virtual.now_us / 1e6, virtual.bus)

    bus = _bus()
    with serve(bus) as served, open_line(served.url, _BAUD) as line:
        began = time.perf_counter()
        asyncio.run(_cycle(Master(line, Clock(), _BAUD)))
        yield _overhead("overhead in real time, on a socket", time.perf_counter() - began, bus)
