"""`umbus check`: what a configuration means, and what in it cannot work."""

import argparse
import sys
from pathlib import Path

from umbus_boards.models import BOARDS
from umbus_tools.commissioning.options import board_name
from umbus_tools.configuration.summary import describe
from umbus_tools.deployment import site_config

_COMMON_BOARD = "pico-w"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a config.json")
    parser.add_argument(
        "--board",
        type=board_name,
        choices=BOARDS,
        help="also check its pins, its network and its RAM (default: only the RAM of a Pico W)",
    )


def run(args: argparse.Namespace) -> int:
    site = site_config.load(args.file)
    warnings = site.warnings(args.board or _COMMON_BOARD)
    if args.board:
        site.check_pins(args.board)
        warnings += site.board_warnings()
    zone = site.source.document.get("time_zone")
    print(*describe(site.checked(), zone), *site.source.remarks, sep="\n")
    for warning in warnings:
        print("umbus:", warning, file=sys.stderr)
    if not warnings:
        print("All is well.")
    return int(bool(warnings))
