"""`umbus read`: one read-out of one meter."""

import argparse

from rich.console import Console

from umbus import decode_readout
from umbus.commands.base import identify
from umbus.commands.readout import preparation, undo_preparation
from umbus.master import Master
from umbus_tools.commissioning import options
from umbus_tools.commissioning.session import bad_values_as_usage, messages, qualify, with_meter
from umbus_tools.commissioning.tables import telegram_table
from umbus_tools.errors import UsageError

_KEY_BYTES = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_meter_arguments(parser)
    options.add_json_argument(parser)
    parser.add_argument("--key", type=options.hex_bytes, help="the meter's AES key: 32 hex digits")
    parser.add_argument(
        "--data-set", metavar="NAME", help="a data set by name, or a subcode in hex"
    )
    options.add_select_argument(parser)
    parser.add_argument(
        "--application-reset", action="store_true", help="for a meter that sends old pages"
    )
    parser.add_argument(
        "--max-telegrams", type=options.number(1, 255), default=16, metavar="N", help="default: 16"
    )


def run(args: argparse.Namespace) -> int:
    if args.key is not None and len(args.key) != _KEY_BYTES:
        raise UsageError("--key takes 32 hex digits")
    with bad_values_as_usage():
        preparation(args.data_set)
    target = options.target_from(args)
    target.key, target.max_telegrams = args.key, args.max_telegrams
    target.application_reset = args.application_reset

    async def read(master: Master) -> list[bytes]:
        if args.data_set is None and not args.select:
            return await master.read(target)
        await identify(master, target)  # the make decides the names, and how to undo the choice
        target.prepare = preparation(args.data_set, qualify(target, args.select))
        try:
            return await master.read(target)
        finally:
            await undo_preparation(master, target)

    frames = with_meter(args, target, read)
    telegram = decode_readout(frames, args.key)
    if args.json:
        print(telegram.to_json())
    else:
        Console().print(telegram_table(telegram))
    if telegram.more_records_follow and len(frames) == args.max_telegrams:
        messages.print(f"the meter has more than {len(frames)} telegrams; see --max-telegrams")
    return 0
