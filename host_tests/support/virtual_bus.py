"""A master on a simulated bus in virtual time. `run` fails if the referee objects."""

from umbus.master import Master
from umbus_tools.simulator import Bus, VirtualLine


class Rig(VirtualLine):
    def __init__(self, *meters, baud=2400, master_options=None, **bus_options):
        super().__init__(Bus(meters, **bus_options))
        self.master = Master(self, self, baud, **master_options or {})

    def do(self, command, *args, **options):
        """Runs `command(master, ...)`."""
        return self.run(command(self.master, *args, **options))

    def read_out(self, meter):
        return self.run(self.master.read(meter))

    def sent(self):
        """The master's frames, written as the vendors' documents print them."""
        return [frame.hex(" ").upper() for frame in self.written]

    def payloads(self):
        """Of each long frame that the master sent, from the CI field on."""
        return [frame[6:-2].hex(" ").upper() for frame in self.written if frame[0] == 0x68]
