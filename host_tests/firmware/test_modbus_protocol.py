"""Modbus TCP on the wire: with real clients, and with frames that no client should send."""

import math
import shutil
import socket
import subprocess

import pytest
from pymodbus.client import ModbusTcpClient

from support.boards import MINUTE_MS, Visitor, unplanned_halts
from support.heaps import CATCH_JOBS
from support.modbus import Plant, energy_meter, frame, read_request, value
from support.site import ENERGY_RECORD, wait_until
from umbus_tools.host.broker import free_port
from umbus_tools.simulator import Meter

MINUS_2_5_KELVIN = bytes.fromhex("02 62 E7 FF")
ONE_KWH = bytes.fromhex("0000 0000 0000 03E8")
ANSWER = frame(b"\x03\x08" + ONE_KWH)
REQUEST = read_request(100, 4)


@pytest.fixture
def port(site):
    port = free_port()
    values = [value(0, "1"), value(10, "1", "temperature_difference"), value(30, "1", "volume")]
    meter = Meter(1, pages=(ENERGY_RECORD + MINUS_2_5_KELVIN,))
    site.connect([meter], modbus={"port": port, "values": values}).start()
    wait_until(lambda: "modbus: port" in site.console and "read 1 of 1" in site.console)
    return port


@pytest.fixture
def plant(virtual_board):
    plant = Plant(virtual_board, [energy_meter(1, 1)], [value(100, "flat-1"), value(303, "1")])
    yield plant
    assert unplanned_halts(plant.board) == []


def test_pymodbus_reads_it_and_the_bus_hears_nothing(port, site):
    heard = len(site.meters[0].sent)
    with ModbusTcpClient("127.0.0.1", port=port, timeout=20) as client:
        kinds, convert = client.DATATYPE, client.convert_from_registers
        for read, unit in ((client.read_holding_registers, 1), (client.read_input_registers, 255)):
            words = read(0, count=40, device_id=unit).registers
            numbers = [convert(words[at : at + 4], kinds.INT64) for at in (0, 10, 30)]
            floats = [convert(words[at : at + 2], kinds.FLOAT32) for at in (4, 14, 34)]
            assert numbers == [12_345_670, -2500, -(2**63)]
            assert floats[:2] == [12345.669921875, -2.5] and math.isnan(floats[2])
            assert convert(words[6:8], kinds.UINT32) < 60 and words[8:10] == [0, 0]
            assert words[36:] == [0xFFFF, 0xFFFF, 1, 0]
        assert client.write_register(0, 7).exception_code == 1
        assert client.read_holding_registers(39, count=2).exception_code == 2
    assert len(site.meters[0].sent) == heard


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_the_manuals_mbpoll_command(port):
    command = f"mbpoll -1 -0 -B -t 4:float -r 4 -o 10 -p {port} 127.0.0.1"
    result = subprocess.run(command.split(), capture_output=True, text=True, check=True)
    assert result.stdout.split()[-2:] == ["[4]:", "12345.7"]


def test_wrong_requests_get_exceptions_and_the_connection_goes_on(plant):
    cases = {
        "01 0064 0001": "81 01",
        "06 0064 0007": "86 01",
        "10 0064 0001 02 0007": "90 01",
        "2B 0E 01 00": "AB 01",
        "07": "87 01",
        "03 0064 0000": "83 03",
        "04 0064 007E": "84 03",
        "03 FFFF 007E": "83 03",  # the count comes before the address
        "03 0064": "83 03",
        "03 0064 0001 00": "83 03",
        "03 0063 0002": "83 02",
        "04 0138 0002": "84 02",
        "03 FFFF 007D": "83 02",
        "03 0138 0001": "03 02 0000",
        "04 0067 0002": "04 04 03E8 3F80",
    }
    with plant.connect() as link:
        for number, (request, answer) in enumerate(cases.items()):
            header = {"transaction": 0xFF00 + number, "unit": 17 * number}
            link.sendall(frame(bytes.fromhex(request), **header))
            assert plant.answer(link) == frame(bytes.fromhex(answer), **header)


def test_gaps_can_be_read_across_and_hold_no_zeros(plant):
    gap = bytes.fromhex("8001" + "FFFF" * 9)
    assert plant.registers(105, 125)[10:] == gap * 12
    assert plant.registers(290, 17) == gap + gap[:6] + ONE_KWH


def test_requests_may_come_split_or_joined(plant):
    with plant.connect() as link:
        for byte in REQUEST:
            plant.board.run_for(100)
            link.sendall(bytes([byte]))
        assert plant.answer(link) == ANSWER
        joined = b"".join(read_request(100, 4, transaction=number) for number in range(40))
        link.sendall(joined[:-3])
        plant.board.run_for(3000)
        link.sendall(joined[-3:])
        link.shutdown(socket.SHUT_WR)
        answers = [plant.answer(link) for _ in range(41)]
    assert answers == [frame(ANSWER[7:], number) for number in range(40)] + [b""]


def test_garbage_closes_that_connection_alone(plant):
    garbage = [
        b"GET / HTTP/1.1\r\n\r\n",
        bytes.fromhex("01 03 0064 0004 05D6"),  # Modbus RTU
        bytes.fromhex("0001 0001"),
        bytes.fromhex("0001 0000 0000"),
        bytes.fromhex("0001 0000 0001 01"),
        bytes.fromhex("0001 0000 00FF") + bytes(255),
        bytes.fromhex("0001 0000 0106") + REQUEST[6:],
        REQUEST[:-1],  # and never the rest
    ]
    with plant.connect() as steady:
        for data in garbage:
            assert plant.ask(data) == b""
            steady.sendall(REQUEST)
            assert plant.answer(steady) == ANSWER


def test_the_idlest_of_three_clients_gives_way(plant):
    def is_served(link):
        link.sendall(REQUEST)
        plant.board.run_for(500)
        return plant.answer(link) == ANSWER

    with plant.connect() as first, plant.connect() as second:
        assert is_served(second) and is_served(first)
        with plant.connect() as third:
            assert is_served(third) and plant.answer(second) == b"" and is_served(first)
        # One that connects anew for each request does not push out the other.
        assert [plant.ask(REQUEST) for _ in range(3)] == [ANSWER] * 3 and is_served(first)


def test_a_client_that_reads_no_answers_blocks_nothing(virtual_board):
    meters, values = [energy_meter(1, 1)], [value(100, "1"), value(300, "1")]
    plant = Plant(virtual_board, meters, values, clients_stall=[(20_000, 21_000)])
    with plant.connect(read_request(100, 125) * 60) as stalled:
        plant.board.run_for(12_000)
        assert plant.answer(stalled) == b""
    assert plant.ask(REQUEST) == ANSWER


def test_without_room_the_answer_is_busy_or_none_and_idle_code_can_leave(virtual_board):
    prelude = """
import asyncio
from umbus_logger.places.lookup import Places
from umbus_logger.system.errors import NoRoomError
real, calls = Places.place_of, []
def failing(*arguments):
    calls.append(None)
    if len(calls) <= 2:
        raise MemoryError if len(calls) == 2 else NoRoomError
    return real(*arguments)
Places.place_of = failing
async def watch():
    while True:
        await asyncio.sleep(10)
        print("loaded:", any("modbus" in name for name in sys.modules))
        jobs[0].make_room()
asyncio.create_task(watch())
"""
    values = [value(100, "1")]
    plant = Plant(virtual_board, [energy_meter(1, 1)], values, prelude=CATCH_JOBS + prelude)
    assert [plant.ask(REQUEST) for _ in range(3)] == [frame(b"\x83\x06"), b"", ANSWER]
    plant.board.run_for(MINUTE_MS)
    lines = plant.board.console.read_text().splitlines()
    loaded = [line.endswith("True") for line in lines if line.startswith("loaded:")]
    assert not loaded[0] and any(loaded) and not loaded[-1]
    assert "paused" not in Visitor(plant.board, plant.config).status()
