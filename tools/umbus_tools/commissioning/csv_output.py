"""The options of a command that writes CSV, and the warning against the wrong form of it."""

import argparse
import contextlib
import io
import locale
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from umbus_tools.errors import warn

# For a locale that is named but not installed, so that the system cannot be asked.
_COMMA_LANGUAGES = (
    "bg bs ca cs da de el es et fi fr hr hu id is it lt lv mk nb nl nn no pl pt ro ru sk sl sq sr "
    "sv tr uk vi"
).split()
_POINT_COUNTRIES = "CH LI MX US".split()
_NEEDS_SEMICOLONS = (
    "a spreadsheet with decimal commas, such as a German one, reads this file's 12.345 as 12345; "
    "for such a one add --semicolons"
)
_NEEDS_COMMAS = (
    "a spreadsheet with decimal points, such as an English one, reads this file's 12,345 as "
    "12345; for such a one leave out --semicolons"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--semicolons",
        action="store_true",
        help="CSV with semicolons and decimal commas. Without it, a German spreadsheet reads "
        "12.345 as 12345",
    )
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="in place of >, with which PowerShell recodes"
    )


def warn_of_form(semicolons: bool) -> None:
    """If this PC's spreadsheet would misread it; and on a terminal, as the file may be sent on."""
    has_commas = _has_decimal_commas()
    is_misread = has_commas is not None and has_commas != semicolons
    # With semicolons, an English PC is as likely a script's as that of someone who knows.
    if semicolons and is_misread and sys.stderr.isatty():
        warn([_NEEDS_COMMAS])
    elif not semicolons and (is_misread or sys.stderr.isatty()):
        warn([_NEEDS_SEMICOLONS])


@contextlib.contextmanager
def opened(path: Path | None) -> Iterator[TextIO]:
    """In UTF-8, and with line ends as they are written. A failure leaves the former file."""
    if not path:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(newline="")
        yield sys.stdout
        return
    draft = path.with_name(path.name + ".new")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _has_decimal_commas() -> bool | None:
    """None if the PC names no country."""
    name = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_NUMERIC", "LANG"))), "")
    named = re.match("([a-z]{2})_([A-Z]{2})", name)
    if not named and sys.platform != "win32":
        return None
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "")
        return locale.localeconv()["decimal_point"] == ","
    except locale.Error:
        return named and named[1] in _COMMA_LANGUAGES and named[2] not in _POINT_COUNTRIES
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
