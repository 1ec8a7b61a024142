"""`umbus modbus`: proposes a map of Modbus registers, and writes it out as CSV."""

import argparse
import asyncio
import json
import sys
from pathlib import Path

from umbus import Telegram, decode_readout
from umbus.commands.choice import read_and_restore
from umbus.link import BusError
from umbus.master import Master
from umbus.read_options import deselect
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError
from umbus_logger.config.modbus_map import Value, meter_for
from umbus_logger.formats.modbus_csv import map_lines
from umbus_logger.polling.bus_master import target_of
from umbus_logger.polling.meter import Meter
from umbus_logger.polling.roster import Roster
from umbus_tools.commissioning import config_writer
from umbus_tools.commissioning.modbus_proposal import propose
from umbus_tools.commissioning.session import messages, open_master, progress_bar
from umbus_tools.errors import CommandError, UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        default=Path("config.json"),
        metavar="FILE",
        help="with the meters, and the map so far (default: config.json)",
    )
    parser.add_argument(
        "--port", help="read the meters, and propose registers: a device, or socket://HOST:PORT"
    )
    parser.add_argument(
        "--keys",
        type=lambda text: [key.strip() for key in text.split(",")],
        action="extend",
        default=[],
        help="propose these, such as energy,volume (default: each present measurement)",
    )
    parser.add_argument("--write-config", action="store_true", help="add the proposal to FILE")
    parser.add_argument("--semicolons", action="store_true", help="CSV with semicolons")
    parser.add_argument("--trace", action="store_true", help="show each frame with its times")


def run(args: argparse.Namespace) -> int:
    if not args.port and (args.write_config or args.keys):
        raise UsageError("--write-config and --keys need --port, where the meters are")
    if not args.config.is_file():
        raise UsageError(f"{args.config}: no such file; `umbus scan --write-config` makes one")
    document = config_writer.load(args.config)
    config = _checked(document, f"{args.config}: ")
    values = config["modbus"]["values"] if config["modbus"] else []
    # Without entries, a roster would look for the logger's own file of discovered meters.
    roster = Roster(config["meters"]) if config["meters"] else None
    if not args.port:
        if not values:
            raise CommandError(f"{args.config} has no map yet; give --port to have one proposed")
        _show(values, roster, args.semicolons)
        return 0
    if not roster:
        raise UsageError(f"{args.config} has no meters; add them with `umbus scan --write-config`")
    readouts = _read_meters(args, config["bus"], roster.meters)
    _refuse_unknown_keys(args.keys, readouts)
    proposed = propose(values, roster, readouts, args.keys)
    _add(document, proposed)
    _checked(document, "the proposal is too large; choose fewer values with --keys. ")
    _show(values + proposed, roster, args.semicolons)
    _conclude(args, document, len(proposed))
    if silent := [meter.label() for meter in roster.meters if meter.address not in readouts]:
        raise CommandError(f"nothing is proposed for {', '.join(silent)}; mend that, and run again")
    return 0


def _checked(document: dict, context: str) -> dict:
    try:
        return check(document | {"time_zone": None})  # which may still be a name
    except ConfigError as error:
        raise UsageError(f"{context}{error}")


def _read_meters(args: argparse.Namespace, bus: dict, meters: list[Meter]) -> dict[str, Telegram]:
    """By address, and with each one's own options, so that the keys are the logger's."""
    timing = argparse.Namespace(
        **vars(args), reply_window=bus["reply_window_ms"], rest=bus["rest_ms"],
        attempts=bus["attempts"],
    )  # fmt: skip
    readouts = {}
    with open_master(timing, bus["baud"]) as master, progress_bar("Reading") as advance:
        for done, meter in enumerate(meters):
            advance(done, len(meters))
            if readout := asyncio.run(_read(master, meter)):
                readouts[meter.address] = readout
    return readouts


async def _read(master: Master, meter: Meter) -> Telegram | None:
    target = target_of(meter)
    try:
        readout = decode_readout(await read_and_restore(master, target), meter.key())
    except BusError as error:
        messages.print(f"meter {meter.label()}: {error}")
        return None
    finally:
        if isinstance(target.address, str):
            await deselect(master, target)
    if readout.error:
        messages.print(f"meter {meter.label()}: {readout.error}")
    return readout if readout.records or not readout.error else None


def _refuse_unknown_keys(keys: list[str], readouts: dict[str, Telegram]) -> None:
    records = [record for readout in readouts.values() for record in readout.records]
    known = {record.key for record in records if record.is_number or record.error}
    if readouts and (unknown := [json.dumps(key) for key in keys if key not in known]):
        raise UsageError(
            f"--keys: no meter sends a number as {', '.join(unknown)}; "
            "`umbus read --json` shows a meter's keys"
        )


def _add(document: dict, proposed: list[Value]) -> None:
    if not isinstance(document.get("modbus"), dict):
        document["modbus"] = {"enabled": False} if document.get("modbus") is False else {}
    section = document["modbus"]
    section["values"] = (section.get("values") or []) + [value._asdict() for value in proposed]


def _show(values: list[Value], roster: Roster | None, semicolons: bool) -> None:
    sys.stdout.buffer.writelines(map_lines(values, semicolons))
    sys.stdout.buffer.flush()
    for label in dict.fromkeys(value.meter for value in values):
        if roster and not meter_for(roster, label):
            messages.print(f'no meter has the name or address "{label}", so it gives no values')


def _conclude(args: argparse.Namespace, document: dict, count: int) -> None:
    if not count:
        messages.print("there is nothing to add")
    elif args.write_config:
        config_writer.save(args.config, document)
        messages.print(f"added {count} to {args.config}; deploy it. Note that Modbus has no login")
    else:
        messages.print(f"proposed {count}; --write-config adds them to {args.config}")
