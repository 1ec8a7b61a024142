"""Meters with a habit that a master has to allow for."""

from umbus_tools.simulator.coding import records
from umbus_tools.simulator.generic import ElectricityMeter, HeatMeter, WaterMeter
from umbus_tools.simulator.meter import Meter


class RequestMeter(Meter):
    """Gives its energy for REQ_UD2, and its voltage and power only for a SND_UD with CI B1."""

    medium = 0x02

    def read_out(self) -> list[bytes]:
        return [records(("0C 04", self.measure().energy_kwh * 20))]

    def requested(self, ci: int) -> bytes | None:
        if ci != 0xB1:
            return None
        return records(("0B FD 47", 23_010), ("0B 2A", self.measure().power_w * 2))


class RepeatingMeter(ElectricityMeter):
    """Sends its energy, and then its power for ever, measured anew each time."""

    repeats_last_page = True

    def read_out(self) -> list[bytes]:
        return super().read_out()[:2]


def habit_meters() -> dict[str, Meter]:
    """By the name of the habit, at the addresses that follow those of `demo_meters`."""
    return {
        "request": RequestMeter(9, "21000959"),
        "zeros": HeatMeter(10, "66001060", needs_zeros=True),
        "repeat": RepeatingMeter(11, "19001174"),
        "battery": WaterMeter(12, "47001286", ration_s=300),
        "slow": HeatMeter(13, "80001303", delay_ms=1100),
    }
