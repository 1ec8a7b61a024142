"""The --wait option. It stands apart from `device`, since an export needs mpremote only for USB."""

import argparse

DEFAULT_WAIT_S = 30


def add_wait_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait",
        type=_seconds,
        default=DEFAULT_WAIT_S,
        metavar="S",
        help="how long to wait for a board that is asleep or restarting (default: %(default)s)",
    )


def _seconds(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"found {text!r}; give a whole number of seconds")
    return int(text)
