"""Adds the meters that a scan has found to a config.json, and keeps all else in it."""

import contextlib
import json
import os
import shutil
from pathlib import Path

from umbus.address import parse_address
from umbus.search import Found
from umbus_logger.config.document import ConfigError, parse
from umbus_tools.errors import UsageError

_DEFAULT_BAUD = 2400


def load(path: Path) -> dict:
    """The file's content, if there is any. Raises before a long scan what would fail after it."""
    if not path.resolve().parent.is_dir():
        raise UsageError(f"{path}: there is no such folder")
    raw = path.read_bytes() if path.exists() else b""
    try:
        document = parse(raw) if raw.strip() else {}
    except ConfigError as error:
        raise UsageError(f"{path}: {error}")
    for name, kind, word in (("meters", list, "a list"), ("bus", dict, "an object")):
        if not isinstance(document.get(name) or kind(), kind):
            raise UsageError(f'{path}: "{name}" has to be {word}')
    return document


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
        _replace(path.resolve(), json.dumps(document, indent=2, ensure_ascii=False) + "\n")
    return len(new)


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


def _replace(path: Path, text: str) -> None:
    draft = path.with_name(path.name + ".new")
    draft.touch()
    if path.exists():
        shutil.copymode(path, draft)  # it may hold passwords
    draft.write_text(text, encoding="utf-8")
    os.replace(draft, path)
