"""Opens the port, runs a command's work on a master, and turns its failures into advice."""

import argparse
import asyncio
import contextlib
import json
from collections.abc import Awaitable, Callable, Iterator
from datetime import datetime
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from umbus.commands.readout import VENDORS
from umbus.link import BusError
from umbus.master import Master, Target
from umbus.read_options import deselect
from umbus_tools.commissioning.hints import explain
from umbus_tools.commissioning.trace import Tracer
from umbus_tools.errors import CommandError, UsageError
from umbus_tools.ports import Clock, is_gateway, open_line

_Result = TypeVar("_Result")

# Text from meters passes through here, so nothing is taken for markup.
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextlib.contextmanager
def open_master(args: argparse.Namespace, baud: int, secret: bytes = b"") -> Iterator[Master]:
    timing = (baud, args.reply_window, args.rest, args.attempts)
    with open_line(args.port, baud) as line:
        if not args.trace:
            yield Master(line, Clock(), *timing)
            return
        with contextlib.closing(Tracer(line, messages.print, secret)) as tracer:
            yield Master(tracer, tracer, *timing)


def with_meter(
    args: argparse.Namespace,
    target: Target,
    work: Callable[[Master], Awaitable[_Result]],
    secret: bytes = b"",
) -> _Result:
    """The result of `work`. A meter that was selected for it is deselected again."""
    if target.fabrication_number and isinstance(target.address, int):
        raise UsageError("--fabrication-number needs a secondary address; FFFFFFFF matches any")

    async def attempt(master: Master) -> _Result:
        try:
            return await work(master)
        except BusError as error:
            if secret:
                error.heard = b""  # it may hold a damaged echo
            raise CommandError(await explain(master, target, error, is_gateway(args.port)))
        finally:
            if isinstance(target.address, str):
                await deselect(master, target)

    with open_master(args, args.baud, secret) as master, bad_values_as_usage():
        return asyncio.run(attempt(master))


@contextlib.contextmanager
def bad_values_as_usage() -> Iterator[None]:
    """The library's ValueError names what is allowed."""
    try:
        yield
    except ValueError as error:
        raise UsageError(str(error))


def qualify(target: Target, names: list[str] | None) -> list[str] | None:
    """Puts an identified meter's vendor before each record name that has none."""
    if not any(map(_is_bare_name, names or ())):
        return names
    vendor = VENDORS.get(target.manufacturer or "")
    if not vendor:
        raise UsageError(
            f"records have names on Danfoss and Landis+Gyr meters, and this one is "
            f'{target.manufacturer or "of unknown make"}; give selection codes, such as "08 14"'
        )
    return [f"{vendor}.{name}" if _is_bare_name(name) else name for name in names or ()]


def _is_bare_name(name: str) -> bool:
    return "." not in name and bool(name.lower().strip("0123456789abcdefx "))


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Gives `advance(done, total)`. The bar is drawn on a terminal only."""
    columns = (description, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns,
        console=messages,
        transient=True,
        redirect_stdout=Console().is_terminal,
        disable=not messages.is_terminal,
    ) as bar:
        task = bar.add_task(description)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def report(setting: str, value: object, confirmed: bool, as_json: bool) -> None:
    """Says that a setting was made, and whether the meter shows it."""
    if isinstance(value, datetime):
        value = value.isoformat(timespec="minutes")
    if as_json:
        print(json.dumps({"setting": setting, "value": value, "confirmed": confirmed}))
    else:
        text = ", ".join(value) if isinstance(value, list) else value
        outcome = "set and read back" if confirmed else "sent; the meter gives no way to check it"
        print(f"{setting.replace('_', ' ')} {text}".rstrip() + f": {outcome}")
