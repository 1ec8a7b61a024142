"""Wires the Modbus server, when a controller has connected."""

from umbus_logger.modbus.readings import LatestReadings
from umbus_logger.modbus.registers import Registers
from umbus_logger.modbus.server import Server

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts


def load_modbus(parts: "Parts") -> Server:
    readings = LatestReadings(parts.roster, parts.log, parts.places)
    registers = Registers(
        parts.settings, readings, parts.time, parts.bus, parts.budget.free_bytes()
    )
    return Server(parts.board.can_send, registers.read)
