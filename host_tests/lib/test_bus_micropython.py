"""The master, the search and the commands under MicroPython, on the simulator's virtual clock."""

import json
import socket
import threading

import pytest

from umbus_tools.simulator import Bus, HeatMeter, Meter, RepeatingMeter, RequestMeter, demo_meters

# A stand-in for machine.UART and for the clock. Each frame is put to the simulator over a socket.
PRELUDE = """
import asyncio, gc, json, socket, sys
from umbus.master import Master, Target
from umbus.uart import UartLine

class Bench:
    def __init__(self):
        self.peer = socket.socket()
        self.peer.connect(socket.getaddrinfo("127.0.0.1", int(sys.argv[-1]))[0][-1])
        self.now_ms, self.due = 0, []
    def init(self, baudrate, parity, bits, stop, rxbuf, txbuf, timeout, timeout_char):
        assert (bits, stop, timeout, timeout_char) == (8, 1, 0, 0) and rxbuf > 261 < txbuf
        self.setting = [baudrate, parity == 0]
    def write(self, data):
        self.peer.write((json.dumps([data.hex(), self.now_ms] + self.setting) + "\\n").encode())
        self.due += json.loads(self.peer.readline())
    def any(self):
        return sum(code >> 8 <= self.now_ms for code in self.due)
    def read(self, count):
        assert 0 < count <= self.any()
        data, self.due = bytes(code & 255 for code in self.due[:count]), self.due[count:]
        return data
    def ticks_ms(self):
        return (self.now_ms - 1000) % 2**30
    def ticks_diff(self, later, earlier):
        return (later - earlier + 2**29) % 2**30 - 2**29
    async def sleep_ms(self, ms):
        self.now_ms += ms

bench = Bench()
master = Master(UartLine(bench), bench)
"""


@pytest.fixture
def on_micropython(micropython):
    """Runs the `main()` of a script against meters, and returns its result by way of JSON."""

    def run(meters, script, heap="256k"):
        bus = Bus(meters, echo=True)

        def answer():
            with listener.accept()[0] as peer, peer.makefile() as requests:
                for request in requests:
                    data, now_ms, baud, parity = json.loads(request)
                    heard = bus.transmit(bytes.fromhex(data), now_ms * 1000, baud, parity)
                    codes = [-(-at_us // 1000) << 8 | byte for at_us, byte in heard]
                    peer.sendall(json.dumps(codes).encode() + b"\n")

        with socket.create_server(("127.0.0.1", 0)) as listener:
            threading.Thread(target=answer, daemon=True).start()
            script = f"{PRELUDE}{script}\nprint(json.dumps(asyncio.run(main())))"
            printed = micropython(script, str(listener.getsockname()[1]), heap=heap)
        assert not bus.violations
        return json.loads(printed)

    return run


def test_master(on_micropython):
    meters = [*demo_meters(), HeatMeter(9, 9, optical=True, baud=9600)]
    meters[7].faults.extend(["", "", "damaged", "lost"])
    script = """
async def main():
    from umbus.link import BusError
    targets = ["12345678", "204811638F410204", 3, 4, 5, 6, 7, 8, Target(9, 9600, wake_up=True)]
    read = []
    for target in targets:
        read.append([frame.hex() for frame in await master.read(target)])
    await master.deselect()
    try:
        await master.read(77)
    except BusError as error:
        late = [name for name in sys.modules if "search" in name or "commands" in name]
        return read, error.kind, str(error), late
"""
    read, *rest = on_micropython(meters, script)
    assert read == [[frame.hex() for frame in dict.fromkeys(meter.sent)] for meter in meters]
    assert rest == ["silence", "no reply", []]


def test_habits(on_micropython):
    meters = [RequestMeter(1, 1), HeatMeter(2, 2, needs_zeros=True), RepeatingMeter(3, 3)]
    script = """
async def main():
    targets = [Target(1, requests=["B1"]), Target(2, wake_up="zeros"), 3]
    counts = []
    for target in targets:
        counts.append(len(await master.read(target)))
    return counts
"""
    assert on_micropython(meters, script) == [2, 1, 2]


def test_search_for_250_meters_in_a_small_heap(on_micropython):
    meters = [Meter(0, 5_120_900 + n, pages=(b"\x01\x13\x00",)) for n in range(248)]
    meters += [HeatMeter(7, "0500023E"), HeatMeter(8, "0500023E", medium=7)]
    script = """
async def main():
    from umbus.search import search
    gc.threshold(16384)  # as the firmware does, or garbage scatters the results over the heap
    found = await search(master)
    odd = [[m.primary, m.id, m.manufacturer, m.version, m.medium] for m in found if m.primary]
    return len(found), sum(int(m.id) for m in found if not m.primary), sorted(odd)
"""
    assert on_micropython(meters, script, heap="160k") == [
        250,
        sum(range(5_120_900, 5_120_900 + 248)),
        [[7, "0500023E", "SIM", 1, "heat_return"], [8, "0500023E", "SIM", 1, "water"]],
    ]


def test_commands(on_micropython):
    zpm, _, uh50, _, sonometer, *_ = meters = demo_meters()
    script = """
async def main():
    from umbus import commands
    from umbus.commands import danfoss, landis_gyr
    from umbus.commands.readout import preparation
    target, sizes, errors = Target(1), [], []
    await commands.set_primary_address(master, target, 20)
    await commands.set_id(master, target, 4711)
    await commands.set_baud(master, target, 9600)
    await commands.application_reset(master, target, 0)
    assert await commands.set_clock(master, target, (2011, 9, 1, 13, 42))
    await commands.set_secondary_address(master, 5, "00000042D3100B04")
    await commands.broadcast(master)
    assert await landis_gyr.set_mode(master, 3, "fast")
    await landis_gyr.set_tariff_times(master, 3, [(1, 6, 0), (2, 22, 0)])
    note = lambda data, size=0: sizes.append(len(data))
    await landis_gyr.read_months(master, 3, 29, 5, note)
    info = await landis_gyr.read_archive(master, 3, "years", note)
    await danfoss.read_logger(master, 5, "days", 2, note, ["danfoss.volume"])
    await danfoss.set_yearly_set_day(master, 5, 6, 30)
    for bad in (("weeks", None), (None, ["landis_gyr.x"]), (None, ["xy"]), ([], None)):
        try:
            preparation(*bad)
        except ValueError as error:
            errors.append(str(error)[:10])
    try:
        await commands.set_id(master, 6, 33090457)
        await commands.set_primary_address(master, 6, 7)
    except commands.RefusedError as error:
        errors.append(str(error)[:10])
    return sizes, info["channel_sources"], errors
"""
    assert on_micropython(meters, script) == [
        [166, 166, 228, 228, 56, 32, 32],
        [1, 5, 11, 12, 14, 15, 9, 10],
        ["a data set", "landis_gyr", '"xy" selec', "a data set", "primary ad"],
    ]
    assert (zpm.primary, zpm.id, zpm.baud, zpm.clock.year) == (20, "00004711", 9600, 2011)
    assert (uh50.fast, uh50.special) == (True, b"") and uh50.tariff_times
    assert (sonometer.id, sonometer.yearly_set_day) == ("00000042", b"\x1e\x06")


def test_the_boards_clock(micropython):
    script = """
import asyncio
from umbus.uart import Clock
clock = Clock()
began = clock.ticks_ms()
asyncio.run(clock.sleep_ms(20))
print(clock.ticks_diff(clock.ticks_ms(), began))
"""
    assert int(micropython(script)) >= 20
