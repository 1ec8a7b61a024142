"""A bus of simulated meters that also referees the master's timing; see docs/simulator.md."""

from umbus_tools.simulator.bus import Bus
from umbus_tools.simulator.danfoss import DanfossMeter
from umbus_tools.simulator.generic import ElectricityMeter, GasMeter, HeatMeter, WaterMeter
from umbus_tools.simulator.habits import RepeatingMeter, RequestMeter, habit_meters
from umbus_tools.simulator.landis_gyr import LandisGyrMeter
from umbus_tools.simulator.meter import Meter
from umbus_tools.simulator.server import serve, serve_pty
from umbus_tools.simulator.vendors import PloMeter, ZennerMeter, ZpmMeter
from umbus_tools.simulator.virtual import VirtualLine

__all__ = [
    "Bus",
    "DanfossMeter",
    "ElectricityMeter",
    "GasMeter",
    "HeatMeter",
    "LandisGyrMeter",
    "Meter",
    "PloMeter",
    "RepeatingMeter",
    "RequestMeter",
    "VirtualLine",
    "WaterMeter",
    "ZennerMeter",
    "ZpmMeter",
    "demo_meters",
    "habit_meters",
    "serve",
    "serve_pty",
]


def demo_meters() -> list[Meter]:
    """The five vendors' heat meters, then water, gas and electricity, at addresses 1 to 8."""
    return [
        ZpmMeter(1, "12345678"),
        PloMeter(2, "20481163"),
        LandisGyrMeter(3, "45332211"),
        ZennerMeter(4, "26333010", delay_ms=60),
        DanfossMeter(5, "04007321"),
        WaterMeter(6, "70112345"),
        GasMeter(7, "33090457"),
        ElectricityMeter(8, "58800192"),
    ]
