"""Telegrams as tables for people."""

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from umbus import Telegram
from umbus.decoding.record import Record

_CONTROLS = {
    0x40: "SND_NKE",
    0x43: "SND_UD",
    0x49: "REQ_SKE",
    0x4A: "REQ_UD1",
    0x4B: "REQ_UD2",
    0x08: "RSP_UD",
    0x0B: "RSP_SKE",
}
_FRAME_COUNT_BITS = 0x30


def telegram_table(telegram: Telegram) -> Group:
    """The meter, its state and its records."""
    parts: list[Text | Table] = [plain(_title(telegram), "bold")]
    if telegram.flags:
        flags = [Text(flag, "red" if flag in telegram.faults else "") for flag in telegram.flags]
        parts.append(Text("Flags: ") + Text(", ").join(flags))
    if telegram.faults:
        parts.append(plain("Faults: " + ", ".join(telegram.faults), "red"))
    if telegram.details and "control" not in telegram.details:
        details = [f"{name} {_word(value)}" for name, value in sorted(telegram.details.items())]
        parts.append(plain("Details: " + ", ".join(details)))
    if telegram.records:
        parts.append(_records_table(telegram.records))
    if telegram.manufacturer_data:
        parts.append(plain("Manufacturer data: " + spaced_hex(telegram.manufacturer_data)))
    if telegram.more_records_follow:
        parts.append(plain("More records follow."))
    if telegram.error:
        parts.append(plain(f"Error: {telegram.error}", "red"))
    if telegram.raw:
        parts.append(plain("Not decoded: " + spaced_hex(telegram.raw)))
    return Group(*parts)


def plain(text: str, style: str = "") -> Text:
    """Text that is neither markup nor a terminal's escape sequence, whatever a meter put in it."""
    return Text("".join(c if c.isprintable() else f"\\x{ord(c):02x}" for c in text), style)


def spaced_hex(data: bytes) -> str:
    return data.hex(" ").upper()


def control_name(control: int) -> str:
    """The name of a C field, such as REQ_UD2."""
    return _CONTROLS.get(control & ~_FRAME_COUNT_BITS, f"C field {control:02X}")


def _title(telegram: Telegram) -> str:
    details = telegram.details
    if "control" in details:
        ci = f", CI {details['ci']:02X}" if "ci" in details else ""
        return f"{control_name(int(details['control']))}, address {details['address']}{ci}"
    fields = (
        ("id {}", telegram.id),
        ("{}", telegram.manufacturer),
        ("version {}", telegram.version),
        ("{}", telegram.medium),
        ("access number {}", telegram.access_number),
        ("status {:02X}", telegram.status),
    )
    known = [form.format(value) for form, value in fields if value is not None]
    return ", ".join(known) or "Reply with no header"


def _word(value: str | int) -> str:
    return ("no", "yes")[value] if isinstance(value, bool) else str(value)


def _records_table(records: list[Record]) -> Table:
    # Function, storage, tariff and subunit get no columns: the key names them.
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("Key", overflow="fold")
    table.add_column("Value", justify="right", overflow="fold")
    table.add_column("Unit", overflow="fold")
    table.add_column("Label", overflow="fold")
    for record in records:
        text = record.value_text()
        value = plain(f"({record.error})", "yellow") if text is None else plain(text)
        style = "" if record.current else "dim"
        table.add_row(
            plain(record.key, style), value, plain(record.unit), plain(record.label, style)
        )
    return table
