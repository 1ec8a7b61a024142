"""`umbus flats`: takes the meters' names and keys from a spreadsheet."""

import argparse
from pathlib import Path

from umbus_tools.commissioning import config_writer
from umbus_tools.configuration import flats
from umbus_tools.configuration.summary import meter_table
from umbus_tools.errors import warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="LIST", help="a CSV file of id, name and key")
    config_writer.add_argument(parser)


def run(args: argparse.Namespace) -> int:
    listed = flats.read(args.file)
    entries, _ = flats.merge(listed, [], {})
    print(*meter_table(entries), *listed.remarks, sep="\n")
    if args.write_config:
        warn(config_writer.add_flats(args.write_config, listed))
        print(f"Written to {args.write_config}.")
    else:
        print(
            "Nothing was changed: add --write-config, or give the list to `umbus deploy --flats`."
        )
    return 0
