"""A battery logger on the virtual ESP32, which starts anew at each wake, with a broker."""

import json

from support.boards import online
from support.books import exported
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import readings_at
from umbus_tools.simulator import Meter
from umbus_tools.simulator.coding import records


class Counter(Meter):
    """Its volume, in litres, is what the test sets."""

    medium = 0x07
    litres = 1000

    def read_out(self):
        return [records(("0C 13", self.litres))]


class Building:
    def __init__(self, virtual_board, broker, meters, entries, interval_s=900, **config):
        self.broker, self.interval_ms = broker, 1000 * interval_s
        battery = {"battery": {"upload_every": 1}, "interval_s": interval_s}
        self.config = online(broker) | battery | {"meters": entries} | config
        self.board = virtual_board("esp32", meters, self.config)

    def wake(self, times=1):
        """Runs until shortly after that many more polls."""
        board = self.board
        for _ in range(times):
            board.run_for(100_000 if board.state.reset_cause == "power_on" else 1)
            while board.state.reset_cause != "deep_sleep" or board._running:
                board.run_for(100_000)
        self.broker.catch_up()

    def change_flash(self, changes):
        """With the power off. None removes a file."""
        files = read_files(self.board.image) | changes
        self.board.flash({path: data for path, data in files.items() if data is not None})
        self.board.state.reset_cause, self.board.state.rtc_memory = "power_on", ""

    def deploy(self, **changes):
        self.config |= changes
        self.change_flash({"config.json": json.dumps(self.config).encode()})

    def readings(self):
        return readings_at(self.broker)

    def exported(self, *options):
        return exported(self.board.image, *options)

    def alarms(self):
        """Every message, repeats included: the alarm, whether it rose, and the meter."""
        return [(each["alarm"], each["active"], each["meter"]) for each in self.alarm_messages()]

    def alarm_messages(self):
        messages = list(self.broker.messages)
        return [json.loads(each.payload) for each in messages if each.topic.endswith("/alarm")]


def flats(*addresses):
    return [{"address": at, "name": f"flat-{flat}"} for flat, at in enumerate(addresses, 1)]
