"""`umbus decode`: telegrams from the command line, a file or standard input."""

import argparse
import glob
import json
import os
import re
import sys
from collections.abc import Iterator

from rich.console import Console

import umbus
from umbus_tools.commissioning.captures import LONGEST_LINE, Piece, read_capture, read_lines
from umbus_tools.commissioning.explain import explanation_table
from umbus_tools.commissioning.tables import telegram_table
from umbus_tools.configuration.values import key_digits
from umbus_tools.errors import CommandError, UsageError

_PIPE_WIDTH = 200  # so that a file or grep gets each record on one line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="HEX|FILE|-",
        help="a frame as hex; files of hex, logs or raw bytes; or - for standard input. "
        f"A line may have {LONGEST_LINE:,} characters",
    )
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="one JSON object a telegram")
    output.add_argument("--explain", action="store_true", help="each byte with its meaning")
    parser.add_argument("--key", metavar="HEX", help="the meter's AES key, as 32 hex digits")


def run(args: argparse.Namespace) -> int:
    key = _parse_key(args.key)
    console = Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH)
    count = failed = 0
    for count, piece in enumerate(_pieces(args.sources), 1):
        try:
            if piece.problem:
                raise umbus.DecodeError(piece.problem)
            telegram = umbus.decode(piece.frame, key)
        except umbus.Error as error:
            failed += 1
            if args.json:
                print(json.dumps({"error": str(error), "where": piece.where}), flush=True)
            else:
                print(f"umbus: {piece.where}: {error}", file=sys.stderr)
            continue
        if args.json:
            print(telegram.to_json(), flush=True)
            continue
        if count > 1:
            console.print()
        if args.explain:
            console.print(explanation_table(piece.frame, telegram))
        else:
            console.print("Acknowledgement" if len(piece.frame) == 1 else telegram_table(telegram))
    if not count:
        raise CommandError(
            "no telegram in the input; a meter's starts as 68 13 13 68 does, and "
            "the requests in a log are skipped"
        )
    return int(failed > 0)


def _parse_key(text: str | None) -> bytes | None:
    if text is None:
        return None
    try:
        return bytes.fromhex(key_digits(text))
    except ValueError:
        raise UsageError("--key takes 32 hex digits")


def _pieces(sources: list[str]) -> Iterator[Piece]:
    if not any(map(_is_file_name, sources)):
        # A shell splits unquoted hex into single bytes; longer arguments are lines of their own.
        separator = " " if max(map(len, sources)) <= len("0x68,") else "\n"
        yield from read_lines(separator.join(sources).splitlines())
        return
    sources = [name for source in sources for name in _expanded(source)]
    for source in sources:
        if source != "-" and not os.path.exists(source):
            raise UsageError(f"{source}: no such file")
    for source in sources:
        file = sys.stdin.fileno() if source == "-" else source
        with open(file, "rb", closefd=source != "-") as stream:
            for piece in read_capture(stream):
                yield piece._replace(where=f"{source}, {piece.where}") if sources[1:] else piece


def _expanded(source: str) -> list[str]:
    """Windows's shells leave *.txt to the program."""
    return [source] if os.path.exists(source) else sorted(glob.glob(source)) or [source]


def _is_file_name(source: str) -> bool:
    looks_like_one = re.fullmatch(
        r"[^#\n]*\.[A-Za-z]\w*|\S*[^/\s*]/[^/\s*]\S*|/\w\S*|[A-Za-z]:\\.*", source
    )
    return source == "-" or os.path.exists(source) or bool(looks_like_one)
