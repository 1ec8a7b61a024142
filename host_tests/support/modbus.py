"""A building controller beside a virtual board, with Modbus frames made from the standard."""

import json
import select
import socket
import struct

from support.boards import run_until, with_page
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.broker import free_port
from umbus_tools.simulator import Meter
from umbus_tools.virtual_board import WIFI

UNKNOWN = bytes.fromhex("8000 0000 0000 0000  7FC0 0000  FFFF FFFF  0001 0000")


def energy_meter(primary, kwh, id=None, vif="06"):
    """It sends eight BCD digits."""
    record = bytes.fromhex("0C" + vif) + bytes.fromhex(f"{kwh:08}")[::-1]
    return Meter(primary, id or 11_000_000 + primary, pages=(record,))


def value(register, meter, key="energy", **more):
    return {"register": register, "meter": meter, "key": key} | more


def frame(pdu, transaction=1, unit=1):
    return struct.pack(">HHHB", transaction, 0, 1 + len(pdu), unit) + pdu


def read_request(first, count, function=3, **header):
    return frame(struct.pack(">BHH", function, first, count), **header)


class Plant:
    """A Pico W that polls once a minute. Its meters are flat-1, flat-2 and so on."""

    def __init__(self, virtual_board, meters, values, **scenario):
        self.port = free_port()
        self.config = with_page() | {
            "wifi": WIFI,
            "interval_s": 60,
            "meters": [{"address": m.primary, "name": f"flat-{m.primary}"} for m in meters],
            "modbus": {"port": self.port, "values": values},
        }
        self.board = virtual_board("pico-w", meters, self.config, **scenario)
        self.board.run_for(20_000)

    def poll(self):
        """Runs to the end of the next cycle."""
        cycles = self._cycles()
        run_until(self.board, lambda: self._cycles() > cycles, 2000)

    def restart(self, files=None, **changes):
        self.board.run(self.board.state.now_ms + 2000)
        self.config |= changes
        files = (files or {}) | {"config.json": json.dumps(self.config).encode()}
        self.board.flash(read_files(self.board.image) | files)

    def connect(self, data=b""):
        link = socket.create_connection(("127.0.0.1", self.port), 30)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(data)
        return link

    def answer(self, link):
        """One frame, or nothing if the board has closed the connection."""
        run_until(self.board, lambda: select.select([link], [], [], 0)[0], limit_ms=30_000)
        try:
            head = link.recv(6, socket.MSG_WAITALL)
        except ConnectionResetError:
            return b""
        return head and head + link.recv(head[5], socket.MSG_WAITALL)

    def ask(self, request):
        with self.connect(request) as link:
            return self.answer(link)

    def registers(self, first, count=10):
        answer = self.ask(read_request(first, count))
        assert answer[:9] == frame(bytes([3, 2 * count]) + answer[9:])[:9], answer.hex()
        return answer[9:]

    def block(self, first):
        """The thousandths, the age and the flags."""
        return struct.unpack(">q4xIH2x", self.registers(first))

    def _cycles(self):
        return self.board.console.read_text().count("the log ends at")
