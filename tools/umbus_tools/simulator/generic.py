"""Meters of no particular make."""

from datetime import datetime

from umbus_tools.simulator.coding import month_start, records
from umbus_tools.simulator.meter import Meter


class HeatMeter(Meter):
    """One telegram of exactly 100 bytes, of which about 17 change in 15 minutes."""

    def read_out(self) -> list[bytes]:
        now = self.measure()
        due = datetime(self.clock.year, 1, 1)
        return [
            records(
                ("0C 78", bytes.fromhex(str(self.fabrication_number))[::-1]),
                ("04 03", now.energy_kwh * 1000),
                ("04 13", now.volume_m3 * 1000),
                ("04 2B", now.power_w),
                ("04 3B", now.flow_m3h * 1000),
                ("02 59", now.flow_c * 100),
                ("02 5D", now.return_c * 100),
                ("02 61", now.difference_k * 100),
                ("04 20", now.hours * 3600),
                ("04 24", now.hours * 3600 - 51_234),
                ("04 6D", self.clock),
                ("42 6C", due),
                ("44 03", self.measure(due).energy_kwh * 1000),
                ("02 FD 17", 0),
                ("02 7A", self.primary),
            )
        ]


class WaterMeter(Meter):
    medium = 0x07

    def read_out(self) -> list[bytes]:
        now = self.measure()
        due = month_start(self.clock, 0)
        return [
            records(
                ("0C 13", now.volume_m3 * 100),
                ("0B 3B", now.flow_m3h * 100),
                ("04 6D", self.clock),
                ("42 6C", due),
                ("4C 13", self.measure(due).volume_m3 * 100),
            )
        ]


class GasMeter(Meter):
    medium = 0x03

    def read_out(self) -> list[bytes]:
        cubic_metres = self.measure().energy_kwh / 10
        return [records(("0C 13", cubic_metres * 1000), ("04 6D", self.clock), ("01 FD 17", 0))]


class ElectricityMeter(Meter):
    """Three telegrams: energy, power, and voltage and current by phase."""

    medium = 0x02

    def read_out(self) -> list[bytes]:
        now = self.measure()
        energy_wh, power_w = now.energy_kwh * 200, now.power_w / 5
        shares = {1: 0.40, 2: 0.33, 3: 0.27}
        volts = {phase: 228 + phase + now.difference_k % 1 for phase in shares}
        return [
            records(
                ("06 03", energy_wh), ("86 10 03", energy_wh * 0.7), ("86 20 03", energy_wh * 0.3)
            ),
            records(
                ("04 2B", power_w),
                *((f"04 AB FC 0{phase}", power_w * share) for phase, share in shares.items()),
            ),
            records(
                *((f"02 FD C8 FC 0{phase}", volts[phase] * 10) for phase in shares),
                *(
                    (f"04 FD D9 FC 0{phase}", power_w * share / volts[phase] * 1000)
                    for phase, share in shares.items()
                ),
            ),
        ]
