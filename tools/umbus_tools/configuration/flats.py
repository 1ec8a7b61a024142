"""A list of flats: each meter's id, name and key, as a spreadsheet saves them."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from umbus_logger.config.check import MAX_METERS, check
from umbus_logger.config.document import ConfigError
from umbus_tools.configuration import values
from umbus_tools.configuration.text_files import LineError, plain_name, read_text
from umbus_tools.errors import UsageError

_SEPARATORS = "\t;,|"
_FLAT_HEADING = "(flat|apartment|wohnungs?|whg)#?"
# Headings without case, spaces and marks, and with # for a word that means "number".
# A later pattern counts only if no heading fits an earlier one.
_HEADINGS = {
    "id": (
        "id|(meter|z(ä|ae)hler)(id|#)|secondary(address)?|sekundäradresse",
        "(meter)?serial#?|(serien|geräte)#|meter|zähler",
    ),
    "address": ("address|primary(address)?|(primär)?adresse",),
    "name": ("(meter|flat)?name", _FLAT_HEADING, "unit|einheit|bezeichnung"),
    "key": ("aes|(aes|encryption|decryption)?(key|schl(ü|ue)ssel)",),
}
_WITHOUT_HEADINGS = ({"id": 0, "name": 1, "key": 2}, {"name": 0, "id": 1, "key": 2})
_NO_KEY = ("", "-", "–", "n/a", "none", "keiner")
_SPREADSHEET_DIGITS = 15  # of a number; any further ones become zeros

_Rows = list[tuple[int, list[str]]]  # each with its line


class Flat(NamedTuple):
    line: int
    address: str
    name: str
    key: str


class FlatList(NamedTuple):
    path: Path
    flats: list[Flat]
    remarks: list[str]  # on how it was read


def read(path: Path) -> FlatList:
    try:
        text, remarks = read_text(path)
        flats = list(_flats(text, remarks))
        _refuse_repeats(flats)
    except LineError as error:
        raise UsageError(error.within(path))
    return FlatList(path, flats, remarks)


def merge(listed: FlatList, meters: list, ids: dict[str, str]) -> tuple[list[dict], list[str]]:
    """`meters` with the names and keys of the list, and its further meters; and warnings.

    `ids` says which meter answers at a primary address, as far as that is known.
    An empty cell changes nothing, and no meter is removed.
    """
    entries = [dict(each) if isinstance(each, dict) else {"address": each} for each in meters]
    addresses = [meter["address"] for meter in check({"meters": meters})["meters"]]
    unknown = [address for address in addresses if len(address) < 8 and address not in ids]
    flats_at: dict[int, Flat] = {}
    try:
        for flat in listed.flats:
            index = _find(flat, addresses, ids)
            if index is None:
                index = len(entries)
                entries.append({"address": flat.address})
            if (other := flats_at.setdefault(index, flat)) != flat:
                raise LineError(flat.line, f"this is the meter of line {other.line}; keep one")
            entries[index] |= {"name": flat.name} if flat.name else {}
            entries[index] |= {"key": flat.key} if flat.key else {}
        _refuse_taken_names(entries, flats_at)
    except LineError as error:
        raise UsageError(error.within(listed.path))
    if len(entries) > MAX_METERS:
        raise UsageError(f"{listed.path}: that makes {len(entries)} meters; allowed: {MAX_METERS}")
    unknown = [address for address in unknown if addresses.index(address) not in flats_at]
    if unknown and any(len(entry["address"]) >= 8 for entry in entries[len(meters) :]):
        return entries, [
            f"{listed.path}: the meters at the primary addresses {', '.join(unknown)} may be "
            "among the ids that were added; remove each that is, or it is read twice"
        ]
    return entries, []


def _find(flat: Flat, addresses: list[str], ids: dict[str, str]) -> int | None:
    if flat.address in addresses:
        return addresses.index(flat.address)
    fitting = [
        index
        for index, address in enumerate(addresses)
        if len(flat.address) >= 8 and ids.get(address, address)[:8] == flat.address[:8]
        if len(flat.address) + len(address) < 32  # two whole addresses that differ are two meters
    ]
    if len(fitting) > 1:
        found = " and ".join(addresses[index] for index in fitting)
        raise LineError(flat.line, f"the meters {found} have this id; write one of these")
    return fitting[0] if fitting else None


def _refuse_taken_names(entries: list[dict], flats_at: dict[int, Flat]) -> None:
    holders = {str(e.get("name")): e for n, e in enumerate(entries) if n not in flats_at}
    holders |= {str(entries[n].get("name")): entries[n] for n in flats_at if not flats_at[n].name}
    for flat in flats_at.values():
        if flat.name in holders:
            raise LineError(
                flat.line,
                f'"{flat.name}" is the name of meter {holders[flat.name]["address"]}; '
                "if that was exchanged, remove it first, or else give it another name",
            )


def _flats(text: str, remarks: list[str]) -> Iterator[Flat]:
    rows, columns, width = _table(text, remarks)
    if not rows:
        raise LineError(None, "there is no meter in the list")
    if len(rows) > MAX_METERS:
        raise LineError(rows[MAX_METERS][0], f"a logger reads up to {MAX_METERS} meters")
    for line, cells in rows:
        if any(cells[width:]):
            raise LineError(line, "there are more cells than columns; put the name in quotes")
        row = {column: cells[at] for column, at in columns.items() if at < len(cells)}
        if "key" not in columns and any(re.fullmatch("[0-9A-Fa-f]{32}", cell) for cell in cells):
            raise LineError(line, 'a cell looks like a key; head its column "key"')
        address = _address(line, row)
        if re.fullmatch("[0-9]{4,7}", typed := row.get("id") or row.get("address", "")):
            remarks.append(f"line {line}: {typed} is read as the id {address}")
        yield Flat(line, address, _name(line, row.get("name", "")), _key(line, row.get("key", "")))


def _table(text: str, remarks: list[str]) -> tuple[_Rows, dict[str, int], int]:
    """The rows of meters, each column's place, and the number of columns."""
    text = re.sub(r'\A"?sep=."?[^\n]*', "", text)
    splits = [_split(text, separator) for separator in _SEPARATORS]
    for rows in splits:
        for at, (line, cells) in enumerate(rows):
            if columns := _columns(line, cells):
                for above, title in rows[:at]:
                    if _is_id(title[0]) and any(title[1:]):
                        raise LineError(above, "a meter stands above the headings; move it down")
                remarks += _doubts_of_tenants(line, cells)
                return rows[at + 1 :], columns, len(cells)
    for columns in _WITHOUT_HEADINGS:
        id_at, name_at = columns["id"], columns["name"]
        fitting = (r for r in splits if r and len(r[0][1]) > 1 and _is_id(r[0][1][id_at]))
        rows = next(fitting, [])
        # If both columns could hold ids, either may be the names.
        if not all(_is_id("".join(cells[name_at : name_at + 1])) for _, cells in rows):
            return rows, columns, len(columns)
    if not splits[0]:
        raise LineError(None, "the file is empty")
    raise LineError(
        splits[0][0][0], 'expected the headings "id" and "name", and "key" if there are keys'
    )


def _split(text: str, separator: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(cleaned := [_cell(cell) for cell in cells]):
                rows.append((line, cleaned))
            line = reader.line_num + 1
    except csv.Error:
        raise LineError(line, "a cell is far too long; look for a quote that is never closed")
    return rows


def _cell(text: str) -> str:
    """Without the ways in which a spreadsheet is told that a number is text."""
    if text.count("\n") > 1 or re.search(r"\n.*[0-9]{4}", text):
        return text  # it has swallowed further rows, which `_name` reports
    return re.sub(r"""^="(.*)"$|^'(?=[0-9])(.*)""", r"\1\2", plain_name(text))


def _columns(line: int, cells: list[str]) -> dict[str, int]:
    """Nothing unless this row holds the headings."""
    found = {}
    for column, patterns in _HEADINGS.items():
        if first := next(filter(None, (_headed(each, cells) for each in patterns)), None):
            found[column] = first
    if "id" in found:
        found.pop("address", None)  # beside an id, it may well be the street
    if not (found.keys() & {"id", "address"} and found.keys() & {"name", "key"}):
        return {}
    for column, ats in found.items():
        if len(ats) > 1:
            both = " and ".join(f'"{cells[at]}"' for at in ats)
            raise LineError(line, f"{both} could each hold the {column}; rename one")
    return {column: ats[0] for column, ats in found.items()}


def _headed(pattern: str, cells: list[str]) -> list[int]:
    """The places of the headings that fit."""
    bare = (re.sub(r"\(.*\)|[\W_]", "", cell.lower()) for cell in cells)
    headings = (re.sub("(no|nr|number|nummer)$", "#", each) for each in bare)
    return [at for at, heading in enumerate(headings) if re.fullmatch(pattern, heading)]


def _doubts_of_tenants(line: int, cells: list[str]) -> list[str]:
    """Beside a column of flats, the names may well be the tenants'."""
    return [
        f'line {line}: the names are taken from "{cells[name]}", and not from "{cells[flat]}"; '
        'if they are tenants, who change, head that column "tenant"'
        for name in _headed("name", cells)
        for flat in _headed(_FLAT_HEADING, cells)[:1]
    ]


def _is_id(cell: str) -> bool:
    try:
        return isinstance(values.address(cell), str)
    except ValueError:
        return False


def _address(line: int, row: dict[str, str]) -> str:
    typed = row.get("id") or row.get("address")
    if not typed:
        raise LineError(line, "the id is missing; fill it in, or remove the row")
    found = f'found "{typed}"; ' if len(typed) <= 20 and typed.isprintable() else ""
    if "id" in row and re.fullmatch("[0-9]{1,3}", typed):
        raise LineError(
            line,
            f'id: {found}so short a number may be a primary address. Write "{int(typed):08}" '
            'if it is the id, or else head the column "address"',
        )
    if re.fullmatch(f"[1-9][0-9]{{{_SPREADSHEET_DIGITS - 1}}}0", typed):
        raise LineError(line, f"id: {found}a spreadsheet may have rounded it; give its first 8")
    try:
        return str(values.address(typed))
    except ValueError as error:
        raise LineError(line, f"id: {found}{error}")


def _name(line: int, name: str) -> str:
    if "\n" in name:
        raise LineError(line, "the name goes on over further lines; look for a quote left open")
    if re.fullmatch("[0-9A-Fa-f]{32}", name):
        raise LineError(line, "the name looks like a key; are the columns in the right order?")
    try:
        check({"meters": [{"address": 0, "name": name or None}]})
    except ConfigError as error:
        raise LineError(line, str(error).removeprefix("meters[0]."))
    return name


def _key(line: int, typed: str) -> str:
    if typed.lower() in _NO_KEY:
        return ""
    if re.fullmatch(f"[1-9][0-9]{{{_SPREADSHEET_DIGITS - 1}}}0{{17}}", typed):
        raise LineError(line, f"key: a spreadsheet has rounded this key; {values.AS_TEXT}")
    try:
        return values.key_digits(typed)
    except ValueError as error:
        raise LineError(line, f"key: {error}")


def _refuse_repeats(flats: list[Flat]) -> None:
    addresses: dict[str, int] = {}
    names: dict[str, int] = {}
    for flat in flats:
        if (first := addresses.setdefault(flat.address, flat.line)) != flat.line:
            raise LineError(flat.line, f"{flat.address} is in line {first} too; keep one")
        if flat.name and (first := names.setdefault(flat.name, flat.line)) != flat.line:
            raise LineError(
                flat.line,
                f'the name "{flat.name}" is in line {first} too; '
                f'give each meter its own, such as "{flat.name} water"',
            )
