"""The ZPM, PLO and Zenner heat meters, as their documents describe them."""

from datetime import datetime

from umbus_tools.simulator.coding import Request, date_g, long_frame, records
from umbus_tools.simulator.load import Measurement
from umbus_tools.simulator.meter import Meter


def _temperatures_and_rates(now: Measurement) -> bytes:
    return records(
        ("0B 59", now.flow_c * 100),
        ("0B 5D", now.return_c * 100),
        ("0C 2C", now.power_w / 10),
        ("0C 3A", now.flow_m3h * 10_000),
        ("0C 26", now.hours),
    )


class ZpmMeter(Meter):
    manufacturer = "ZPM"
    medium = 0x0D

    def read_out(self) -> list[bytes]:
        now = self.measure()
        totals = records(
            ("0C 04", now.energy_kwh * 5),
            ("0C 04", now.energy_kwh * 100),
            ("0C 14", now.volume_m3 * 100),
        )
        return [
            totals + _temperatures_and_rates(now) + records(("04 6D", self.clock), ("0F", bytes(2)))
        ]


class PloMeter(Meter):
    manufacturer = "PLO"
    version = 2

    def read_out(self) -> list[bytes]:
        now, clock = self.measure(), self.clock
        totals = records(
            ("0C 04", now.energy_kwh * 5),
            ("0C 04", now.energy_kwh * 100),
            ("0C 14", now.volume_m3 * 100),
            ("0C 14", 150),
        )
        times = records(
            ("3C 22", 2),
            ("0C 22", now.hours + 700),
            ("06 6D", bytes([clock.second, clock.minute, clock.hour, *date_g(clock), 0])),
            ("0F", b"\xc0\x00"),
        )
        return [totals + _temperatures_and_rates(now) + times]


class ZennerMeter(Meter):
    manufacturer = "ZR_"
    version = 0x60
    delay_ms = 500
    rest_ms = 20
    only_documented = False  # at FE, answers no data request but C = 4B
    maximum_list = False

    def answer(self, request: Request) -> bytes:
        if self.only_documented and request[:2] in ((0x5B, 0xFE), (0x7B, 0xFE)):
            return b""
        if request.control == 0x40:
            self.maximum_list = False
        reply = super().answer(request)
        if request.address == 0xFE and len(reply) > 1:
            reply = self.sent[-1] = long_frame(b"\x08\xfe" + reply[6:-2])
        return reply

    def obey(self, payload: bytes) -> None:
        self.maximum_list |= payload == b"\x51\x7f\x7e"
        super().obey(payload)

    def read_out(self) -> list[bytes]:
        now = self.measure()
        predefined = records(
            _finest(0x0E, 0x00, now.energy_kwh * 1e6, 12),
            _finest(0x0E, 0x10, now.volume_m3 * 1e6, 12),
            ("02 59", now.flow_c * 100),
            ("02 5D", now.return_c * 100),
        )
        return [predefined + (self._rest_of_maximum_list(now) if self.maximum_list else b"")]

    def _rest_of_maximum_list(self, now: Measurement) -> bytes:
        due = datetime(self.clock.year, 1, 1)
        return records(
            ("0B 79", 123456),
            _finest(0x4E, 0x00, now.energy_kwh * 5e4, 12),
            ("4E 13", now.volume_m3 * 20),
            ("8E 01 13", now.volume_m3 * 7),
            ("02 61", now.difference_k * 100),
            _finest(0x0B, 0x38, now.flow_m3h * 1e6, 6),
            _finest(0x0C, 0x28, now.power_w * 1e3, 8),
            ("82 04 6C", due),
            ("8C 04 06", self.measure(due).energy_kwh),
            ("8C 04 13", self.measure(due).volume_m3 * 1000),
            ("4B 2B", 12_500),
            ("44 6D", due.replace(day=9, hour=6)),
            ("04 6D", self.clock),
            ("0B 26", now.hours),
            ("01 7A", self.primary),
            ("0B FD 17", 0),
            ("82 08 6C", datetime(2032, 1, 1)),
            ("C2 08 6C", datetime(2029, 12, 31)),
        )


def _finest(dif: int, vif: int, value: float, digits: int) -> tuple[str, float]:
    """Zenner keeps the finest resolution that fits, so the VIF changes as a register grows."""
    while value >= 10**digits:
        vif, value = vif + 1, value / 10
    return f"{dif:02X} {vif:02X}", value
