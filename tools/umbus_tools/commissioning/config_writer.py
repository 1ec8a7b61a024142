"""Adds meters to a config.json. All else in it stays, as clean JSON."""

import argparse
import contextlib
import json
import shutil
import sys
from pathlib import Path

from umbus.address import parse_address
from umbus.search import Found
from umbus_logger.config.document import ConfigError
from umbus_tools.configuration import cleaning, flats
from umbus_tools.configuration.text_files import LineError, read_text, write_text
from umbus_tools.errors import UsageError

_DEFAULT_BAUD = 2400


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--write-config",
        type=Path,
        nargs="?",
        const=Path("config.json"),
        metavar="FILE",
        help="add the meters to this file (default: config.json)",
    )


def load(path: Path) -> dict:
    """The file's content, if there is any. Raises before a long scan what would fail after it."""
    return _read(path).document


def add_flats(path: Path, listed: flats.FlatList) -> list[str]:
    """Returns warnings."""
    source = _read(path)
    try:
        meters, warnings = flats.merge(listed, source.document.get("meters") or [], {})
    except ConfigError as error:
        raise UsageError(source.locate(str(error)).within(path))
    save(path, source.document | {"meters": meters})
    return warnings


def add_meters(path: Path, found: list[Found], baud: int, reply_window_ms: int) -> int:
    """Returns how many were new. `baud` and `reply_window_ms` are those the scan was given."""
    document = load(path)
    if not document:
        document["bus"] = {"baud": baud}
    bus = document.get("bus") or {}
    meters = document["meters"] = document.get("meters") or []
    listed = _addresses(meters)
    ids = {address[:8] for address in listed if isinstance(address, str)}
    new = [
        meter
        for meter in found
        if not meter.duplicate and not _names(meter, found) & listed
        if meter.secondary or meter.id not in ids  # one that gave no telegram told only its id
    ]
    for meter in new:
        entry = meter.config_entry()
        if entry["baud"] == bus.get("baud", _DEFAULT_BAUD):
            del entry["baud"]
        if reply_window_ms > entry.get("reply_window_ms", 0):
            entry["reply_window_ms"] = reply_window_ms
        meters.append(entry)
    if new:
        save(path, document)
    return len(new)


def save(path: Path, document: dict) -> None:
    if _read(path).has_comments:
        kept = shutil.copy(path, path.with_name(path.name + ".old"))
        print(f"JSON has no comments, so the file with yours is kept as {kept}", file=sys.stderr)
    write_text(path, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def _addresses(entries: list) -> set[int | str]:
    addresses = set()
    for entry in entries:
        with contextlib.suppress(ValueError):  # the logger's own check reports those
            addresses.add(
                parse_address(entry.get("address", "") if isinstance(entry, dict) else entry)
            )
    return addresses


def _names(meter: Found, found: list[Found]) -> set[int | str | None]:
    """The addresses that reach this meter and no other."""
    shared = {name for other in found if other is not meter for name in (other.id, other.primary)}
    return {meter.address, meter.secondary} | {meter.id, meter.primary} - shared


def _read(path: Path) -> cleaning.Cleaned:
    if not path.resolve().parent.is_dir():
        raise UsageError(f"{path}: there is no such folder")
    try:
        if not path.exists() or not read_text(path)[0].strip():
            return cleaning.Cleaned()
        source = cleaning.read(path)
        for name, kind, word in (("meters", list, "a list"), ("bus", dict, "an object")):
            if not isinstance(source.document.get(name) or kind(), kind):
                raise LineError(source.lines[name], f'"{name}" has to be {word}')
    except LineError as error:
        raise UsageError(error.within(path))
    return source
