"""`umbus landis-gyr`: the commands that only the UH50 has."""

import argparse
import getpass
import json
import re
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from umbus import commands
from umbus.commands import landis_gyr
from umbus.master import Master, Target
from umbus_tools.commissioning import options
from umbus_tools.commissioning.session import messages, progress_bar, report, with_meter
from umbus_tools.errors import UsageError

_TARIFFS = ("off", "1", "2", "3")
_SWITCH = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])=(off|[123])")
_DUMP_WIDTH = 16


def _switch(text: str) -> str:
    if not _SWITCH.fullmatch(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time and a tariff, such as 06:00=1")
    return text


def _set_times(master: Master, target: Target, switches: list[str]) -> Awaitable[bool]:
    parts = (re.split("[:=]", switch) for switch in switches)
    times = [(_TARIFFS.index(tariff), int(hour), int(minute)) for hour, minute, tariff in parts]
    return landis_gyr.set_tariff_times(master, target, times)


# Each action that sets something: its summary, how its value is written, and its command.
_SETTINGS: dict[str, tuple[str, dict, Callable[[Master, Target, Any], Awaitable[bool]]]] = {
    "mode": ("choose the read-out mode", {"choices": landis_gyr.MODES}, landis_gyr.set_mode),
    "output": (
        "choose the telegram's form",
        {"choices": landis_gyr.OUTPUTS},
        landis_gyr.set_output,
    ),
    "auto-baud": (
        "switch automatic baud rate detection",
        {"choices": ("on", "off")},
        lambda master, target, on: landis_gyr.set_automatic_baud_rate(master, target, on == "on"),
    ),
    "tariff": (
        "switch to a tariff",
        {"choices": _TARIFFS},
        lambda master, target, name: landis_gyr.set_tariff(master, target, _TARIFFS.index(name)),
    ),
    "tariff-times": (
        "set the two daily tariff switches",
        {"type": _switch, "nargs": 2, "metavar": "HH:MM=TARIFF"},
        _set_times,
    ),
    "clock": (
        "set the clock with VIF ED 00 (`umbus set --time` uses 6D)",
        {"type": options.local_time, "metavar": "TIME"},
        lambda master, target, time: commands.set_clock(master, target, time.timetuple()[:5], True),
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", dest="action", metavar="ACTION", required=True)

    def add(name: str, summary: str, act: Callable) -> argparse.ArgumentParser:
        action = actions.add_parser(name, help=summary, description=summary)
        options.add_meter_arguments(action)
        options.add_json_argument(action)
        action.set_defaults(act=act)
        return action

    add("status", "show mode, output, lock and firmware", _status)
    for name, (summary, value, _) in _SETTINGS.items():
        add(name, summary, _set).add_argument("value", **value)
    add(
        "lock", "set the user lock, which only the manufacturer's key takes off", _lock
    ).add_argument("--yes", action="store_true", help="confirm that you have the key")
    add("unlock", "take the user lock off", _unlock).add_argument(
        "--key", help="in hex; asked for if not given"
    )
    info = add("info", "show where the logbook or an archive is stored", _info)
    archive = add("archive", "fetch the logbook or an archive as raw bytes", _fetch)
    for action in (info, archive):
        action.add_argument("archive", choices=landis_gyr.ARCHIVES)
    eeprom = add("eeprom", "fetch raw bytes from the EEPROM", _fetch)
    eeprom.add_argument("start", type=options.number(0, 0xFFFFF), help="such as 0x800")
    eeprom.add_argument("size", type=options.number(1, 0x100000), help="in bytes")
    for action in (archive, eeprom):
        action.add_argument("--output", type=Path, metavar="FILE", help="in place of a hex dump")


def run(args: argparse.Namespace) -> int:
    args.act(args, options.target_from(args))
    return 0


def _status(args: argparse.Namespace, target: Target) -> None:
    _show(args, with_meter(args, target, lambda master: landis_gyr.read_settings(master, target)))


def _info(args: argparse.Namespace, target: Target) -> None:
    fields = with_meter(
        args, target, lambda master: landis_gyr.read_info(master, target, args.archive)
    )
    _show(args, fields)


def _show(args: argparse.Namespace, fields: dict) -> None:
    if args.json:
        print(json.dumps(fields))
        return
    for name, value in fields.items():
        is_address = name.endswith(("start", "end")) and isinstance(value, int)
        print(f"{name:24}{f'0x{value:05X}' if is_address else json.dumps(value).strip(chr(34))}")


def _set(args: argparse.Namespace, target: Target) -> None:
    value = args.value() if args.action == "clock" else args.value
    command = _SETTINGS[args.action][2]
    confirmed = with_meter(args, target, lambda master: command(master, target, value))
    report(args.action.replace("-", "_"), value, confirmed, args.json)


def _lock(args: argparse.Namespace, target: Target) -> None:
    if not args.yes:
        raise UsageError("only a key from the manufacturer takes the lock off again; add --yes")
    confirmed = with_meter(args, target, lambda master: landis_gyr.lock(master, target))
    report("user_lock", "on", confirmed, args.json)


def _unlock(args: argparse.Namespace, target: Target) -> None:
    text = args.key
    if text is None:
        text = getpass.getpass("Key in hex: ") if sys.stdin.isatty() else sys.stdin.readline()
    try:
        key = options.hex_bytes(text)
    except argparse.ArgumentTypeError as error:
        raise UsageError(f"the key: {error}")
    confirmed = with_meter(args, target, lambda master: landis_gyr.unlock(master, target, key), key)
    report("user_lock", "off", confirmed, args.json)


def _fetch(args: argparse.Namespace, target: Target) -> None:
    if args.output and (args.output.is_dir() or not args.output.resolve().parent.is_dir()):
        raise UsageError(f"{args.output}: give a file in a folder that exists")
    data = bytearray()
    with progress_bar("Reading the EEPROM") as advance:

        def on_block(block: bytes, size: int) -> None:
            data.extend(block)
            advance(len(data), size)

        async def fetch(master: Master) -> dict:
            if args.action == "archive":
                return await landis_gyr.read_archive(master, target, args.archive, on_block)
            await landis_gyr.read_eeprom(master, target, args.start, args.size, on_block)
            return {"start": args.start, "end": args.start + args.size - 1}

        info = with_meter(args, target, fetch)
    if args.output:
        args.output.write_bytes(data)
        messages.print(f"wrote {len(data)} bytes from 0x{info['start']:05X} to {args.output}")
    if args.json:
        print(json.dumps(info | {"data": data.hex().upper()}))
    elif not args.output:
        for at in range(0, len(data), _DUMP_WIDTH):
            print(f"{info['start'] + at:05X}  {data[at : at + _DUMP_WIDTH].hex(' ').upper()}")
