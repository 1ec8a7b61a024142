"""`umbus set`: changes a meter's settings, and reads them back."""

import argparse
import re
from collections.abc import Awaitable, Callable
from typing import Any

from umbus import commands
from umbus.commands import danfoss
from umbus.commands.base import date_type_g, identify
from umbus.commands.readout import preparation
from umbus.master import Master, Target
from umbus.read_options import send_steps
from umbus_tools.commissioning import options
from umbus_tools.commissioning.session import bad_values_as_usage, qualify, report, with_meter
from umbus_tools.errors import UsageError
from umbus_tools.ports import is_gateway


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_meter_arguments(parser)
    options.add_json_argument(parser)
    add = parser.add_argument_group("settings").add_argument
    add("--primary-address", type=options.number(0, 250), metavar="N", help="refused if taken")
    add("--id", type=_matching(r"[0-9]{8}", "8 decimal digits"), help="8 decimal digits")
    add(
        "--secondary-address",
        type=_matching(r"[0-9]{8}[0-9A-F]{8}", "8 decimal digits and 8 of hex"),
        metavar="ADDRESS",
        help="16 characters: id, manufacturer, version and medium",
    )
    add("--time", type=options.local_time, help="local time such as 2011-09-01T13:42, or now")
    add("--new-baud", type=options.baud_rate, metavar="RATE", help="verified, with fall-back")
    add(
        "--application-reset",
        nargs="?",
        const="",
        metavar="SUBCODE",
        help="back to the usual telegram, or to a data set given by name or in hex",
    )
    options.add_select_argument(parser)
    add("--yearly-set-day", type=_month_and_day, metavar="MM-DD", help="Danfoss")
    add("--monthly-set-day", type=options.number(1, 31), metavar="DAY", help="Danfoss")


def run(args: argparse.Namespace) -> int:
    given = {name: value for name in _SETTINGS if (value := getattr(args, name)) is not None}
    if not given:
        flags = ", ".join("--" + name.replace("_", "-") for name in _SETTINGS)
        raise UsageError(f"nothing to set; give one or more of {flags}")
    if args.new_baud and is_gateway(args.port):
        raise UsageError(
            "a gateway cannot follow the meter to another baud rate: use a serial port"
        )
    with bad_values_as_usage():
        preparation(args.application_reset or None)
    target = options.target_from(args)

    async def change(master: Master) -> None:
        for name, value in given.items():
            if name == "time":
                value = value()
            # A command returns False where the meter gives no way to check.
            confirmed = await _SETTINGS[name](master, target, value) is not False
            report(name, value, confirmed, args.json)

    with_meter(args, target, change)
    return 0


async def _reset(master: Master, target: Target, data_set: str) -> bool:
    if not data_set:
        await commands.application_reset(master, target)
        return False
    return await _prepare(master, target, data_set, None)


async def _prepare(
    master: Master, target: Target, data_set: str | None, select: list[str] | None
) -> bool:
    await identify(master, target)
    steps = preparation(data_set, qualify(target, select))
    await master.rewind(target)
    await send_steps(master, target, steps)
    return False


# In the order in which they are made: those that move the meter come last.
_SETTINGS: dict[str, Callable[[Master, Target, Any], Awaitable[bool | None]]] = {
    "time": lambda master, target, time: commands.set_clock(master, target, time.timetuple()[:5]),
    "yearly_set_day": lambda master, target, day: danfoss.set_yearly_set_day(
        master, target, *map(int, day.split("-"))
    ),
    "monthly_set_day": danfoss.set_monthly_set_day,
    "application_reset": _reset,
    "select": lambda master, target, names: _prepare(master, target, None, names),
    "secondary_address": commands.set_secondary_address,
    "id": commands.set_id,
    "primary_address": commands.set_primary_address,
    "new_baud": commands.set_baud,
}


def _matching(pattern: str, description: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        # Zeros are not filled in here: a dropped digit would be written to the meter.
        bare = re.sub(r"[-\s]", "", text.upper())
        if not re.fullmatch(pattern, bare):
            raise argparse.ArgumentTypeError(f"{text!r} is not {description}")
        return bare

    return parse


def _month_and_day(text: str) -> str:
    try:
        month, day = map(int, text.split("-"))
        date_type_g(2000, month, day)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a month and a day, such as 12-31")
    return text
