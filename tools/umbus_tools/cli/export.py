"""`umbus export`: every reading that is still on flash, uploaded or not."""

import argparse
import io
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
from umbus_logger.formats import csv_rows, messages
from umbus_logger.store.reader import Reading, Segment, follow
from umbus_tools.deployment import flash_image
from umbus_tools.deployment.micropython import write_tree
from umbus_tools.deployment.waiting import add_wait_argument
from umbus_tools.errors import CommandError

_CONFIG_FILES = ("config.json", "config.good.json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--flash", type=Path, metavar="IMAGE", help="a littlefs image")
    source.add_argument("--device", metavar="DEV", help="a board's USB port, or auto")
    add_wait_argument(parser)
    parser.add_argument("--format", choices=("csv", "jsonl"), default="csv")
    parser.add_argument(
        "--semicolons", action="store_true", help="CSV with semicolons and decimal commas"
    )


def run(args: argparse.Namespace) -> int:
    files = flash_image.read_files(args.flash) if args.flash else _fetch(args.device, args.wait)
    settings = _configuration(files)
    meters = {meter["address"]: meter for meter in settings["meters"]}
    damaged: list[Segment] = []
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="")  # CSV brings its own line ends
    if args.format == "csv":
        sys.stdout.write(csv_rows.header(args.semicolons))
    for reading in readings_in(files, damaged):
        meter = meters.get(reading.address(), {})
        key = bytes.fromhex(meter["key"]) if "key" in meter else None
        if args.format == "csv":
            name = meter.get("name")
            sys.stdout.writelines(
                csv_rows.rows(reading, settings["name"], name, key, args.semicolons)
            )
        else:
            print(b"".join(messages.reading_json(reading, settings["name"], key)[1]).decode())
    if damaged:
        places = "; ".join(f"from seq {each.next_seq}: {each.damage}" for each in damaged)
        raise CommandError(f"the log is damaged, and all other readings were written ({places})")
    return 0


def readings_in(files: dict[str, bytes], damaged: list[Segment]) -> Iterator[Reading]:
    """The readings in a flash's files. Each damaged segment is added to `damaged`."""
    with tempfile.TemporaryDirectory() as folder:
        log = {Path(name).name: data for name, data in files.items() if name.startswith("log/")}
        write_tree(Path(folder), log)
        for reading in follow(folder, 0, damaged.append):
            if reading is None:
                return
            yield reading


def _fetch(port: str, wait_s: int) -> dict[str, bytes]:
    from umbus_tools.deployment.device import halted, progress

    with halted(port, wait_s) as device:
        paths = [path for path in device.sizes("", recursive=False) if path in _CONFIG_FILES]
        paths += device.sizes("log")
        return {path: device.read(path) for path in progress(paths, "Fetching the log")}


def _configuration(files: dict[str, bytes]) -> dict:
    """For the names and keys. Without one that works, the readings are still worth having."""
    for name in _CONFIG_FILES:
        try:
            return check(parse(files.get(name, b"")))
        except ConfigError:
            continue
    return check({})
