"""A copy of a logger's flash, opened on the PC with the firmware's own readers."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from umbus_logger.billing.accounts import Row
from umbus_logger.billing.consumption import Consumption, Query
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
from umbus_logger.places.register import Place, Register, Stay, header_of, is_identifiable, meter_of
from umbus_logger.store import archive
from umbus_logger.store.archive import first_unarchived
from umbus_logger.store.corrections import read_time_steps
from umbus_logger.store.log import ARCHIVES_STATE
from umbus_logger.store.reader import Segment, follow
from umbus_logger.store.readout import Reading
from umbus_logger.system import files
from umbus_tools.deployment.micropython import write_tree

CONFIG_FILES = ("config.json", "config.good.json")
STORE_FILES = ("register",)
STORE_FOLDERS = ("log", archive.DAYS, archive.MONTHS, archive.PAST)
_DAY_S = 86400


@contextlib.contextmanager
def opened(content: dict[str, bytes]) -> Iterator["FlashStore"]:
    """`content` is the files by their paths."""
    kept = STORE_FILES + STORE_FOLDERS
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log").mkdir()
        write_tree(
            Path(folder), {p: data for p, data in content.items() if p.split("/")[0] in kept}
        )
        yield FlashStore(Path(folder).as_posix() + "/", _configuration(content))


def readings_in(content: dict[str, bytes], damaged: list[Segment]) -> Iterator[Reading]:
    """The readings in a flash's files. Each damaged segment is added to `damaged`."""
    with opened(content) as store:
        yield from store.readings(damaged)


class FlashStore:
    def __init__(self, root: str, config: dict) -> None:
        self.config = config
        self.register = Register(root + "register")
        self.damaged_archives: list[str] = []
        self._root = root
        self._entries = {entry["address"]: entry for entry in config["meters"]}
        self._latest: dict[str, Reading] = {}  # by address

    def readings(self, damaged: list[Segment]) -> Iterator[Reading]:
        for reading in follow(self._root + "log", 0, damaged.append):
            if reading is None:
                return
            yield reading

    def complete_register(self) -> None:
        """A log from before the register: each place gets the meter that answered there last."""
        first_seqs: dict[bytes, int] = {}
        for reading in self.readings([]):
            self._latest[reading.address()] = reading
            first_seqs.setdefault(header_of(reading.readout), reading.seq)
        stays = self.stays()
        entered = {stay.address for stay in stays}
        placed_at = {stay.meter: stay.from_seq for stay in stays}
        for address, reading in sorted(self._latest.items(), key=lambda item: -item[1].seq):
            entry, meter = self._entries.get(address, {}), meter_of(reading.frames()[0])
            has_moved_on = is_identifiable(meter) and placed_at.get(meter, 0) > reading.seq
            if address not in entered and not has_moved_on:
                name = entry.get("name")
                stay = Stay(0, None, address, meter, name, name, entry.get("key"))
                files.append_row(self.register.path, stay)
                placed_at.setdefault(meter, first_seqs[header_of(reading.readout)])

    def stays(self) -> list[Stay]:
        return [Stay(*row) for row in files.rows(self.register.path)]

    def is_named(self, name: str) -> bool:
        return any(entry.get("name") == name for entry in self._entries.values())

    def place_of(self, reading: Reading) -> Place:
        entry = self._entries.get(reading.address(), {})
        place = self.register.place_of(reading) or Place(entry.get("name"), None, False)
        if "key" in entry and not place.key:
            return place._replace(key=bytes.fromhex(entry["key"]))
        return place

    def consumption(self, query: Query, damaged: list[Segment]) -> list[Row]:
        """From the archives, and from the part of the log that is not in them yet."""
        steps, now_s = read_time_steps(self._root + "log"), int(time.time())
        newest = max(self._latest.values(), key=lambda reading: reading.seq, default=None)
        state = files.load_or_empty(self._root + ARCHIVES_STATE)
        from_seq = first_unarchived(state, newest.log if newest else "", steps)
        carried = archive.entries(archive.lone_segment(self._root + archive.LATEST), steps)
        times_s = [reading.time_s or 0 for reading in (*carried, newest) if reading]
        source = Consumption(self._root, self.place_of, max([now_s, *times_s]) + _DAY_S)
        unarchived = (reading for reading in self.readings(damaged) if reading.seq >= from_seq)
        rows = [row for row in source.rows(query, 1, unarchived) if row]
        self.damaged_archives = [path.removeprefix(self._root) for path in source.damaged]
        return sorted(rows, key=lambda row: row.cut.period)


def _configuration(content: dict[str, bytes]) -> dict:
    """For the names and keys. Without one that works, the readings are still worth having."""
    for name in CONFIG_FILES:
        try:
            return check(parse(content.get(name, b"")))
        except ConfigError:
            continue
    return check({})
