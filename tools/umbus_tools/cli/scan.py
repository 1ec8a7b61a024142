"""`umbus scan`: finds the meters on a bus."""

import argparse
import asyncio
import json

from umbus.master import PATIENT_WINDOW_MS
from umbus.search import Found, search
from umbus_tools.commissioning import config_writer, options
from umbus_tools.commissioning.hints import DEAD_BUS, RATIONED
from umbus_tools.commissioning.optical import find_behind_head
from umbus_tools.commissioning.session import messages, open_master, progress_bar
from umbus_tools.errors import CommandError, UsageError
from umbus_tools.ports import is_gateway

# The fields of a meter, and the width of each one's column.
_COLUMNS = {
    "id": 8,
    "manufacturer": 12,
    "version": 7,
    "medium": 14,
    "primary": 7,
    "secondary": 16,
    "baud": 4,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bus_arguments(parser, several_rates=True)
    parser.add_argument("--primary", action="store_true", help="only try addresses 0 to 250")
    parser.add_argument("--secondary", action="store_true", help="only search by id")
    parser.add_argument(
        "--thorough",
        action="store_true",
        help="try A-E in every digit, wait longer and ask twice; takes several times as long",
    )
    options.add_wake_up_arguments(parser)
    config_writer.add_argument(parser)
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    bauds = list(dict.fromkeys(args.bauds or [2400]))
    if len(bauds) > 1 and is_gateway(args.port):
        raise UsageError("a gateway keeps the baud rate that it is set up for: give that one")
    if args.write_config:
        config_writer.load(args.write_config)
    found: list[Found] = []
    try:
        _scan(args, bauds, found)
    finally:  # what was found before Ctrl-C or a fault is kept
        if found:
            _sum_up(args, bauds[0], found)
    if not found:
        advice = ("try --baud all, --thorough or --reply-window 2000", *DEAD_BUS)
        text = "\n  ".join(("no meter found", *advice))
        if args.write_config:
            raise CommandError(text)
        messages.print(text)
    return 0


def _scan(args: argparse.Namespace, bauds: list[int], found: list[Found]) -> None:
    def on_found(meter: Found) -> None:
        if meter.duplicate and not meter.id:
            messages.print(
                f"several meters share primary address {meter.primary}; "
                "a scan with --secondary tells them apart, if they have secondary addresses"
            )
            return
        if not found and not args.json:
            print(_row(dict(zip(_COLUMNS, _COLUMNS))))
        found.append(meter)
        fields = {name: getattr(meter, name) for name in (*_COLUMNS, "duplicate")}
        mark = "  duplicate" if meter.duplicate else ""
        print(json.dumps(fields) if args.json else _row(fields) + mark, flush=True)

    if args.wake_up:
        with open_master(args, bauds[0]) as master:
            if meter := asyncio.run(find_behind_head(master, bauds, args.wake_up)):
                on_found(meter)
        return
    with open_master(args, bauds[0]) as master, progress_bar("Scanning") as advance:
        asyncio.run(
            search(
                master,
                args.primary or not args.secondary,
                args.secondary or not args.primary,
                bauds,
                args.thorough,
                on_found,
                lambda permille: advance(permille, 1000),
                patient=True,
            )
        )


def _row(fields: dict) -> str:
    cells = (
        ("-" if fields[name] is None else str(fields[name]), n) for name, n in _COLUMNS.items()
    )
    return "  ".join(text.ljust(width) for text, width in cells).rstrip()


def _sum_up(args: argparse.Namespace, baud: int, found: list[Found]) -> None:
    messages.print(f"found {len(found)} meter{'s' * (len(found) != 1)}")
    for meter in found:
        if meter.duplicate:
            messages.print(
                f"several meters have the address {meter.address}, so it cannot be read: connect "
                "one at a time or use --fabrication-number, and change it with `umbus set --id`"
            )
        if meter.rationed:
            messages.print(f"meter {meter.address} has refused a telegram; {RATIONED}")
        if meter.reply_window_ms > PATIENT_WINDOW_MS:
            window_ms = meter.reply_window_ms
            messages.print(
                f"meter {meter.address} is slow: read it with --reply-window {window_ms}"
            )
    if not (args.thorough or args.wake_up):
        messages.print("if one is missing, try --thorough, --baud all or --reply-window 5000")
    if args.write_config:
        added = config_writer.add_meters(args.write_config, found, baud, args.reply_window)
        messages.print(f"added {added} to {args.write_config}")
