"""A logger's store in a folder on this PC, filled with readings that a test makes up."""

import contextlib
import io
import json
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

from support.site import long_frame
from umbus_logger.archive.selection import Archiver
from umbus_logger.archive.writer import ArchiveWriter
from umbus_logger.clock.zone import Zone
from umbus_logger.store.flash_log import FlashLog
from umbus_tools import cli
from umbus_tools.deployment import flash_image
from umbus_tools.simulator.coding import records

BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"


def local(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp())


def telegram(*fields, id=11110001, medium=4):
    header = b"\x08\x01\x72" + bytes.fromhex(f"{id:08}")[::-1] + bytes([0x2D, 0x4D, 1, medium])
    return long_frame(header + bytes(4) + records(*fields))


def kwh(value):
    return ("0C 06", value)


def export(image, *options, status=0):
    """`umbus export` in this process. Returns its output, or its complaint."""
    output, complaint = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(complaint):
        assert cli.main(["export", "--flash", str(image), *options]) == status
    return complaint.getvalue() if status else output.getvalue()


def exported(image, *options):
    lines = export(image, "--format", "jsonl", *options).splitlines()
    return [json.loads(line, parse_float=Decimal) for line in lines]


class Store:
    def __init__(self, folder, meters=({"address": 1, "name": "flat-3"},)):
        self.folder = folder / "flash"
        self.folder.mkdir()
        self.config = {"time_zone": BERLIN, "meters": list(meters)}
        self.log = FlashLog(f"{self.folder}/log", id)

    def add(self, when, *fields, address="1", **header):
        time_s = local(when) if isinstance(when, str) else when
        self.log.append(address, [telegram(*fields, **header)], time_s, False)
        self.log.commit()

    def archive(self, groups=1, now_s=None):
        polled = [str(entry["address"]) for entry in self.config["meters"]]
        shelves = ArchiveWriter(self.log, 1)
        archiver = Archiver(self.log, shelves, Zone(BERLIN), lambda _: None, polled.count)
        list(archiver.steps(self.log.end_seq, now_s, groups))

    def image(self):
        paths = [path for path in self.folder.rglob("*") if path.is_file()]
        files = {path.relative_to(self.folder).as_posix(): path.read_bytes() for path in paths}
        image = self.folder.with_suffix(".img")
        flash_image.create(image, files | {"config.json": json.dumps(self.config).encode()})
        return image

    def rows(self, period="month", *options):
        """They must be the same from the log alone as from the archives."""
        from_log = exported(self.image(), "--period", period, *options)
        self.archive()
        assert exported(self.image(), "--period", period, *options) == from_log
        return from_log
