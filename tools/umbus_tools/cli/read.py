"""`umbus read`: one read-out of one meter."""

import argparse

from rich.console import Console

from umbus import decode_readout
from umbus.commands.base import identify
from umbus.commands.choice import read_and_restore
from umbus.commands.readout import preparation
from umbus.master import Master
from umbus.read_options import parse_requests
from umbus.records import more_records_follow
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
        "--request",
        dest="requests",
        type=options.request_codes,
        action="extend",
        default=[],
        metavar="CI",
        help="also fetch the telegram with which the meter answers this CI field, such as B1",
    )
    parser.add_argument(
        "--max-telegrams", type=options.number(1, 255), default=16, metavar="N", help="default: 16"
    )


def run(args: argparse.Namespace) -> int:
    if args.key is not None and len(args.key) != _KEY_BYTES:
        raise UsageError("--key takes 32 hex digits")
    with bad_values_as_usage():
        preparation(args.data_set)
        requests = parse_requests(args.requests)
    target = options.target_from(args)
    target.key, target.max_telegrams = args.key, args.max_telegrams
    target.application_reset, target.requests = args.application_reset, requests

    async def read(master: Master) -> list[bytes]:
        if args.select:
            await identify(master, target)  # the make decides the names
        target.prepare = preparation(args.data_set, qualify(target, args.select))
        return await read_and_restore(master, target)

    frames = with_meter(args, target, read)
    telegram = decode_readout(frames, args.key)
    cap = args.max_telegrams
    is_cut_short = len(frames) >= cap and more_records_follow(frames[cap - 1], args.key)
    if args.json:
        print(telegram.to_json())
    else:
        telegram.more_records_follow = is_cut_short  # a page that only repeats promises nothing
        Console().print(telegram_table(telegram))
    if is_cut_short:
        messages.print(f"the meter has more than {cap} telegrams; see --max-telegrams")
    return 0
