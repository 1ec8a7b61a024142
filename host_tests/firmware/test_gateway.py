import json
import socket
import time

import meterbus
import pytest
import serial

from support.site import logged_readings, wait_until
from umbus_tools.host.broker import free_port
from umbus_tools.simulator import ElectricityMeter, WaterMeter


@pytest.fixture
def gateway(site):
    """Its address. The logger is busy with both meters, one by id, once a second."""
    port = free_port()
    site.connect([ElectricityMeter(1, 58800192), WaterMeter(2, 70112345)], interval_s=1)
    site.config |= {"gateway": {"port": port}, "meters": [1, "70112345"]}
    site.start()
    wait_until(lambda: "gateway" in site.console and site.meters[1].sent)
    yield f"socket://127.0.0.1:{port}"
    site.stop()
    shapes = {(each.address(), len(each.frames())) for each in logged_readings(site.image)}
    assert shapes == {("1", 3), ("70112345", 1)}


def receive(port):
    return meterbus.load(meterbus.recv_frame(port, 1))


def test_pymeterbus_reads_through_it(gateway):
    with serial.serial_for_url(gateway, timeout=10) as port:
        for _ in range(3):
            meterbus.send_ping_frame(port, 2)
            assert port.read(1) == b"\xe5"
            meterbus.send_request_frame(port, 2)
            assert receive(port).secondary_address[:8] == "70112345"


def test_a_pausing_client_keeps_its_selection_and_its_place(gateway, site):
    sizes = []
    with serial.serial_for_url(gateway, timeout=10) as port:
        meterbus.send_select_frame(port, "58800192FFFFFFFF")
        assert port.read(1) == b"\xe5"
        for request in ("10 7B FD 78 16", "10 5B FD 58 16"):
            polls = len(site.meters[1].sent)
            wait_until(lambda polls=polls: len(site.meters[1].sent) > polls)  # the logger's turn
            for byte in bytes.fromhex(request):  # in pieces, which must not reach the bus so
                port.write(bytes([byte]))
                time.sleep(0.03)
            telegram = receive(port)
            assert telegram.secondary_address[:8] == "58800192"
            sizes.append(len(telegram.records))
    assert sizes == [3 + 1, 4 + 1]  # the first two telegrams; pyMeterBus counts DIF 1F


def test_the_loggers_selection_does_not_answer_for_the_client(gateway):
    with serial.serial_for_url(gateway, timeout=1.5) as port:
        port.write(b"rubbish" + bytes.fromhex("10 7B FD 78 16"))
        assert port.read(1) == b""


def test_umbus_read_works_through_it_and_a_second_client_is_turned_away(gateway, umbus_command):
    result = umbus_command("read", "58800192", "--port", gateway, "--json")
    assert len(json.loads(result.stdout)["records"]) == 13
    address = ("127.0.0.1", int(gateway.rpartition(":")[2]))
    with socket.create_connection(address):
        time.sleep(1)
        with socket.create_connection(address, timeout=10) as second:
            assert second.recv(1) == b""
