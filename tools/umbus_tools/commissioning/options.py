"""Arguments that several bus commands take."""

import argparse
import re
from collections.abc import Callable
from datetime import datetime, timedelta

from umbus.commands import BAUD_RATES
from umbus.master import Target
from umbus.read_options import parse_requests
from umbus_boards.models import BOARDS
from umbus_tools.configuration import values


def add_bus_arguments(parser: argparse.ArgumentParser, several_rates: bool = False) -> None:
    group = parser.add_argument_group("bus")
    group.add_argument("--port", required=True, help="a serial device, or socket://HOST:PORT")
    if several_rates:
        group.add_argument(
            "--baud",
            dest="bauds",
            type=_baud_rates,
            action="extend",
            metavar="RATES",
            help="one rate, several such as 2400,9600, or all (default: 2400)",
        )
    else:
        group.add_argument("--baud", type=baud_rate, default=2400, help="default: 2400")
    group.add_argument(
        "--reply-window",
        type=number(0, 10_000),
        default=0,
        metavar="MS",
        help="how long a slow meter may take to begin its reply",
    )
    group.add_argument(
        "--rest", type=number(0, 5000), default=20, metavar="MS", help="after a reply (default: 20)"
    )
    group.add_argument("--attempts", type=number(1, 10), default=3, metavar="N", help="default: 3")
    group.add_argument("--trace", action="store_true", help="show each frame with its times")


def add_meter_arguments(
    parser: argparse.ArgumentParser, address_type: Callable[[str], int | str] | None = None
) -> None:
    parser.add_argument(
        "address",
        type=address_type or address,
        metavar="ADDRESS",
        help="primary (0-250; 254 for the only meter), or the id as printed on the meter",
    )
    add_bus_arguments(parser)
    add_wake_up_arguments(parser)
    parser.add_argument(
        "--fabrication-number",
        type=_fabrication_number,
        metavar="NUMBER",
        help="tells apart meters with one secondary address",
    )


def add_wake_up_arguments(parser: argparse.ArgumentParser) -> None:
    ways = parser.add_mutually_exclusive_group()
    ways.add_argument("--wake-up", action="store_true", help="for an optical head: 2.2 s of 55")
    ways.add_argument(
        "--wake-up-zeros",
        dest="wake_up",
        action="store_const",
        const="zeros",
        help="for an optical head: 240 zeros before each request",
    )


def add_json_argument(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def add_select_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--select",
        type=lambda text: [name.strip() for name in text.split(",")],
        action="extend",
        metavar="NAMES",
        help="records by name or as hex selection codes, with commas between",
    )


def target_from(args: argparse.Namespace) -> Target:
    return Target(args.address, wake_up=args.wake_up, fabrication_number=args.fabrication_number)


def address(text: str) -> int | str:
    try:
        return values.address(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r}: {error}")


def board_name(text: str) -> str:
    """Also as people write them: pico_w, Pico2W, ESP32C3."""
    letters = "".join(filter(str.isalnum, text.lower()))
    return next((name for name in BOARDS if name.replace("-", "") == letters), text)


def number(lowest: int, highest: int) -> Callable[[str], int]:
    """An argument type: decimal, or hex after 0x."""

    def parse(text: str) -> int:
        try:
            value = int(text, 16 if text.lower().startswith("0x") else 10)
            if lowest <= value <= highest:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from {lowest} to {highest}")

    return parse


def hex_bytes(text: str) -> bytes:
    """An argument type whose error does not repeat the text, which may be a key."""
    try:
        return bytes.fromhex(re.sub("0x|[-,:]", " ", text.lower()))
    except ValueError:
        raise argparse.ArgumentTypeError("expected bytes in hex, two digits each")


def request_codes(text: str) -> list[str]:
    try:
        return parse_requests(text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a CI field from A0 to B7, such as B1")


def baud_rate(text: str) -> int:
    if text.strip() not in map(str, BAUD_RATES):
        raise argparse.ArgumentTypeError(f"{text!r} is none of {', '.join(map(str, BAUD_RATES))}")
    return int(text)


def _baud_rates(text: str) -> list[int]:
    if text == "all":
        return [2400, 9600, 300, 4800, 1200, 600]  # the common ones first
    return [baud_rate(rate) for rate in text.split(",")]


def _fabrication_number(text: str) -> str:
    text = re.sub(r"[-\s]", "", text)
    if not 1 <= len(text) <= 8 or text.upper().strip("0123456789F"):
        raise argparse.ArgumentTypeError(f"{text!r} is not up to 8 digits (F is a wildcard)")
    return text.upper().zfill(8)


def local_time(text: str) -> Callable[[], datetime]:
    """An argument type. It gives a function, so that "now" is taken when the meter is set."""
    if text == "now":
        # Meters take no seconds, so the nearest minute is the best there is.
        return lambda: (datetime.now() + timedelta(seconds=30)).replace(second=0, microsecond=0)
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is None and 2000 <= moment.year <= 2099 and ":" in text:
            return lambda: moment
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is not now, or a local time from 2000 to 2099 such as 2011-09-01T13:42"
    )
