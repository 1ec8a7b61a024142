"""`umbus export`: the readings that are on flash, or the consumption by day or month."""

import argparse
import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from umbus.decoding.frame import manufacturer_name
from umbus.models import medium_name
from umbus_logger.billing.choice import chooser
from umbus_logger.billing.consumption import Query
from umbus_logger.billing.periods import Periods, span_s
from umbus_logger.billing.rows import RowFormat
from umbus_logger.clock.zone import Zone
from umbus_logger.config.document import ConfigError
from umbus_logger.formats import csv_rows, messages
from umbus_logger.formats.csv_text import text_cell
from umbus_logger.formats.text import iso_time
from umbus_logger.places.register import Stay
from umbus_logger.store.reader import Segment
from umbus_logger.system import files
from umbus_tools.commissioning import csv_output
from umbus_tools.configuration import values
from umbus_tools.deployment import flash_image, flash_store
from umbus_tools.deployment.flash_store import FlashStore, readings_in
from umbus_tools.deployment.time_zones import rule_for
from umbus_tools.deployment.waiting import add_wait_argument
from umbus_tools.errors import CommandError, UsageError, warn

__all__ = ["add_arguments", "readings_in", "run"]

_STAY_COLUMNS = ("name", "address", "id", "manufacturer", "medium", "from_seq", "from_time")
_WORKBOOK_ENDINGS = (".xlsx", ".ods")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--flash", type=Path, metavar="IMAGE", help="a littlefs image")
    source.add_argument("--device", metavar="DEV", help="a board's USB port, or auto")
    add_wait_argument(parser)
    parser.add_argument("--format", choices=("csv", "jsonl"), default="csv")
    csv_output.add_arguments(parser)
    content = parser.add_mutually_exclusive_group()
    content.add_argument(
        "--period", choices=("day", "month"), help="consumption, in place of the readings"
    )
    content.add_argument(
        "--register", action="store_true", help="which meter stood at which place, and from when"
    )
    meter = parser.add_mutually_exclusive_group()
    meter.add_argument("--meter", help="only this name; or, if it is no name, this address or id")
    meter.add_argument("--address", help="only this address")
    parser.add_argument("--from", dest="first", metavar="DATE", help="2027, 2027-02 or 2027-02-28")
    parser.add_argument("--to", dest="last", metavar="DATE", help="up to and including")
    parser.add_argument("--time-zone", metavar="ZONE", help="in place of the logger's")


def run(args: argparse.Namespace) -> int:
    _refuse_slips(args)
    content = flash_image.read_files(args.flash) if args.flash else _fetch(args.device, args.wait)
    damaged: list[Segment] = []
    files.damaged.clear()
    # What the firmware's readers tell a board's console must not land among the rows.
    with (
        csv_output.opened(args.output) as output,
        flash_store.opened(content) as store,
        contextlib.redirect_stdout(None),
    ):
        if not args.register:
            store.complete_register()
        write = _register if args.register else _consumption if args.period else _readings
        for text in write(store, args, damaged):
            output.write(text)
    if args.format == "csv" and not args.register:
        csv_output.warn_of_form(args.semicolons)
    _complain(damaged, store.damaged_archives + [Path(path).name for path in files.damaged])
    return 0


def _refuse_slips(args: argparse.Namespace) -> None:
    """Before a board is stopped, and its log fetched, which takes minutes."""
    try:
        span_s(Zone(rule_for(args.time_zone or "UTC")), args.first, args.last)
    except (ConfigError, ValueError) as error:
        raise UsageError(str(error))
    if output := args.output:
        if not output.resolve().parent.is_dir():
            raise UsageError(f"{output}: there is no such folder")
        if args.flash and output.resolve() == args.flash.resolve():
            raise UsageError(f"{output} is the flash image itself; give --output another name")
        if output.suffix.lower() in _WORKBOOK_ENDINGS:
            raise UsageError(f"{output}: end the name in .csv, or a spreadsheet cannot open it")


def _query(store: FlashStore, args: argparse.Namespace) -> Query:
    try:
        zone = Zone(rule_for(args.time_zone) if args.time_zone else store.config["time_zone"])
        wants = chooser(_asked(store, args), store.register, store.is_named)
        return Query(Periods(zone, args.period == "month"), args.first, args.last, wants)
    except (ConfigError, ValueError) as error:
        raise UsageError(str(error))


def _asked(store: FlashStore, args: argparse.Namespace) -> dict:
    """An id may be typed as it is printed on the meter. A name that looks like one wins."""
    asked = {"meter": args.meter, "address": args.address}
    is_name = store.is_named(args.meter) or any(s.name == args.meter for s in store.stays())
    for option in ("address",) if is_name else asked:
        with contextlib.suppress(ValueError):
            asked[option] = asked[option] and str(values.address(asked[option]))
    return asked


def _readings(store: FlashStore, args: argparse.Namespace, damaged: list) -> Iterator[str]:
    query, logger = _query(store, args), store.config["name"]
    if args.format == "csv":
        yield csv_rows.header(args.semicolons)
    for reading in store.readings(damaged):
        place = store.place_of(reading)
        is_within = query.start_s <= (reading.time_s or -1) < query.end_s
        if not query.wants(reading, place) or (args.first or args.last) and not is_within:
            continue
        if args.format == "csv":
            yield from csv_rows.rows(reading, logger, place.name, place.key, args.semicolons)
        else:
            _, pieces = messages.reading_json(reading, logger, place.key, None, place.name)
            yield b"".join(pieces).decode() + "\n"


def _consumption(store: FlashStore, args: argparse.Namespace, damaged: list) -> Iterator[str]:
    query = _query(store, args)
    row_format = RowFormat(query.periods, args.format == "csv", args.semicolons)
    yield row_format.header().decode()
    rows = store.consumption(query, damaged)
    for row in rows:
        yield row_format.line(row).decode()
    if not rows and not damaged:
        warn(["there are no rows: no counter was read in that span, or the logger had no time"])


def _register(store: FlashStore, args: argparse.Namespace, damaged: list) -> Iterator[str]:
    separator = ";" if args.semicolons else ","
    if args.format == "csv":
        yield "\ufeff" + separator.join(_STAY_COLUMNS) + "\r\n"
    for fields in map(_stay_fields, store.stays()):
        if args.format == "csv":
            yield separator.join(text_cell(str(field or "")) for field in fields) + "\r\n"
        else:
            yield json.dumps(dict(zip(_STAY_COLUMNS, fields)), ensure_ascii=False) + "\n"


def _stay_fields(stay: Stay) -> tuple:
    """Never its key."""
    maker = medium = None
    if stay.meter[8:12] not in ("", "FFFF"):
        maker = manufacturer_name(int.from_bytes(bytes.fromhex(stay.meter[8:12]), "little"))
        medium = medium_name(int(stay.meter[12:], 16))
    when = (stay.from_seq, iso_time(stay.from_s))
    return (stay.name, stay.address, stay.meter[:8] or None, maker, medium, *when)


def _complain(damaged: list[Segment], damaged_files: list[str]) -> None:
    if damaged:
        places = "; ".join(f"from seq {each.next_seq}: {each.damage}" for each in damaged)
        raise CommandError(f"the log is damaged, and all other readings were written ({places})")
    if damaged_files:
        names = ", ".join(damaged_files)
        raise CommandError(f"the flash is damaged in {names}; all that can be read was written")


def _fetch(port: str, wait_s: int) -> dict[str, bytes]:
    from umbus_tools.deployment.device import halted, progress

    with halted(port, wait_s) as device:
        wanted = flash_store.CONFIG_FILES + flash_store.STORE_FILES
        paths = [path for path in device.sizes("", recursive=False) if path in wanted]
        for folder in flash_store.STORE_FOLDERS:
            paths += device.sizes(folder)
        return {path: device.read(path) for path in progress(paths, "Fetching the log")}
