"""`umbus history`: the months, days or hours that a meter has stored."""

import argparse
import contextlib
import re
from collections.abc import Callable

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from umbus import decode
from umbus.commands import danfoss, landis_gyr
from umbus.commands.base import identify
from umbus.decoding.record import Record
from umbus.master import Master, Target
from umbus_logger.formats.csv_text import text_cell
from umbus_tools.commissioning import csv_output, options
from umbus_tools.commissioning.session import messages, progress_bar, qualify, with_meter
from umbus_tools.errors import CommandError, UsageError

# The part of a key that says which entry a record belongs to, which the row says here.
_ENTRY = re.compile(r"_(previous_month_\d+|year_log|day_or_month_log|hour_log|storage_\d+)")
_DATE = "date_time"
_TOTAL = re.compile(r"(\w+_)?(energy|volume) ")

_Row = dict[str, Record]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_meter_arguments(parser)
    periods = parser.add_mutually_exclusive_group()
    for period in danfoss.LOGGERS:
        periods.add_argument(
            f"--{period}",
            type=options.number(1, 100_000),
            metavar="N",
            help=f"the last N {period}" + " (default: 12)" * (period == "months"),
        )
    parser.add_argument(
        "--skip", type=options.number(0, 59), default=0, metavar="N", help="leave out the newest N"
    )
    options.add_select_argument(parser)
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--csv", action="store_true", help="print CSV")
    options.add_json_argument(formats)
    csv_output.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    period = next((name for name in danfoss.LOGGERS if getattr(args, name)), "months")
    count = getattr(args, period) or 12
    target = options.target_from(args)
    frames: list[bytes] = []
    try:
        with progress_bar(f"Reading {period}") as advance:

            def on_entry(frame: bytes) -> None:
                frames.append(frame)
                advance(len(frames), count)

            with_meter(
                args, target, lambda master: _fetch(master, target, args, period, count, on_entry)
            )
    finally:  # what was read before Ctrl-C or a failure is kept
        if frames:
            _print(frames, args)
    if len(frames) < count:
        messages.print(f"the meter gives {len(frames)} of the {count} {period} asked for")
    return 0


async def _fetch(
    master: Master,
    target: Target,
    args: argparse.Namespace,
    period: str,
    count: int,
    on_entry: Callable[[bytes], None],
) -> None:
    await identify(master, target)
    if target.manufacturer == "DFS":
        to_skip = list(range(args.skip))
        await danfoss.read_logger(
            master,
            target,
            period,
            args.skip + count,
            lambda frame: to_skip.pop() if to_skip else on_entry(frame),
            qualify(target, args.select),
        )
    elif target.manufacturer not in ("LUG", None):
        raise CommandError(
            f"no history commands are known for {target.manufacturer} meters; "
            "`umbus read` shows the stored values that are in the telegram"
        )
    elif period != "months":
        raise CommandError(
            f"the layout of a Landis+Gyr's {period} is not published; "
            f"`umbus landis-gyr archive {target.address} {period}` fetches the raw bytes"
        )
    elif args.select:
        raise UsageError("a Landis+Gyr's months always hold the same records: leave out --select")
    else:
        await landis_gyr.read_months(master, target, args.skip + 1, count, on_entry)


def _tabulate(frames: list[bytes]) -> tuple[list[str], list[_Row]]:
    """The headings, the date and the totals first, and each entry's records by heading."""
    rows: list[_Row] = [{} for _ in frames]
    for row, frame in zip(rows, frames):
        for record in decode(frame).records:
            name = _ENTRY.sub("", record.key)
            heading = f"{name} ({record.unit})" if record.unit else name
            if name != "crc":
                row[record.key if heading in row else heading] = record
    headings = dict.fromkeys(heading for row in rows for heading in row)
    return sorted(headings, key=lambda heading: (heading != _DATE, not _TOTAL.match(heading))), rows


def _text(record: Record | None) -> str:
    return (record and record.value_text()) or ""


def _print(frames: list[bytes], args: argparse.Namespace) -> None:
    is_csv = not args.json and (args.csv or args.semicolons or args.output)
    with csv_output.opened(args.output) as output, contextlib.redirect_stdout(output):
        if is_csv:
            _print_csv(frames, ";" if args.semicolons else ",")
            csv_output.warn_of_form(args.semicolons)
        else:
            (_print_json if args.json else _print_table)(frames)


def _print_json(frames: list[bytes]) -> None:
    for frame in frames:
        print(decode(frame).to_json())


def _print_csv(frames: list[bytes], separator: str) -> None:
    def cell(record: Record | None) -> str:
        if record and record.is_number:
            return _text(record).replace(".", "," if separator == ";" else ".")
        return text_cell(_text(record))

    headings, rows = _tabulate(frames)
    # The mark makes Excel take it as UTF-8.
    print("\ufeff" + separator.join(map(text_cell, headings)))
    for row in rows:
        print(separator.join(cell(row.get(heading)) for heading in headings))


def _print_table(frames: list[bytes]) -> None:
    """As many tables as the terminal's width calls for, each led by the first column."""
    console = Console()
    headings, rows = _tabulate(frames)
    cells = {heading: [_text(row.get(heading)) for row in rows] for heading in headings}
    widths = {
        heading: 3 + max(map(len, cells[heading] + heading.replace("_", " ").split()))
        for heading in headings
    }
    rest = headings[1:]
    while True:
        shown = headings[:1] + rest[:1]
        for heading in rest[1:]:
            if sum(widths[name] for name in (*shown, heading)) >= console.width:
                break
            shown.append(heading)
        columns = (
            Column(Text(name.replace("_", " ")), justify="right", width=widths[name] - 3)
            for name in shown
        )
        table = Table(*columns, box=box.SIMPLE_HEAD)
        for texts in zip(*(cells[name] for name in shown)):
            table.add_row(*(Text(text if text.isprintable() else repr(text)) for text in texts))
        console.print(table)
        if not (rest := rest[len(shown) - 1 :]):
            break
