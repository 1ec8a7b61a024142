"""Says what each byte of a frame means. The meanings are the decoder's own."""

from collections.abc import Iterator

from rich import box
from rich.table import Table

from umbus import Telegram
from umbus.analysis import Draft
from umbus.analysis.fields import Interpreter
from umbus.analysis.meaning import Meaning
from umbus.decoding import structure, values
from umbus.decoding.record import Record
from umbus_tools.commissioning.tables import control_name, plain, spaced_hex

Row = tuple[bytes, str]

_EXTENDED = 0x80
_PLAIN_TEXT = 0x7C
_BYTES_A_LINE = 8
_DATA_FIELDS = (
    "no data",
    *(f"{bits}-bit integer" for bits in (8, 16, 24, 32)),
    "32-bit real",
    "48-bit integer",
    "64-bit integer",
    "selection",
    *(f"{digits} BCD digits" for digits in (2, 4, 6, 8)),
    "variable length",
    "12 BCD digits",
)
_LVARS = {0xC: "positive BCD", 0xD: "negative BCD", 0xE: "binary", 0xF: "binary"}
# What follows each CI, and the size of its header.
_CIS = {
    0x6E: ("application error", 4),
    0x6F: ("application error", 12),
    0x70: ("application error", 0),
    0x71: ("alarm", 0),
    0x72: ("variable structure", 12),
    0x73: ("fixed structure", 0),
    0x74: ("alarm", 4),
    0x75: ("alarm", 12),
    0x76: ("variable structure, most significant byte first", 12),
    0x77: ("fixed structure, most significant byte first", 0),
    0x78: ("variable structure with no header", 0),
    0x7A: ("variable structure with a short header", 4),
}


def explanation_table(frame: bytes, telegram: Telegram) -> Table:
    """A row for each field of the frame that `telegram` was decoded from."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("Offset", justify="right")
    table.add_column("Bytes", max_width=3 * _BYTES_A_LINE - 1, overflow="fold")
    table.add_column("Meaning", overflow="fold")
    offset = 0
    for data, meaning in explain(frame, telegram):
        table.add_row(str(offset), spaced_hex(data), plain(meaning))
        offset += len(data)
    return table


def explain(frame: bytes, telegram: Telegram) -> list[Row]:
    """The frame's fields in order, with what was encrypted in the clear."""
    if len(frame) == 1:
        return [(frame, "acknowledgement")]
    rows = [(frame[:1], "start of a short frame")]
    if len(frame) > 5:
        rows = [
            (frame[:1], "start"),
            (frame[1:3], f"length {frame[1]}, twice"),
            (frame[3:4], "start"),
        ]
    content = frame[1 if len(frame) == 5 else 4 : -2]
    rows += [(content[:1], control_name(content[0])), (content[1:2], f"address {content[1]}")]
    if "control" in telegram.details:
        rows += [(content[2:3], "CI"), (content[3:], "the master's data")]
    else:
        rows += _reply(content[2], content[3:], telegram)
    rows += [(frame[-2:-1], "checksum"), (frame[-1:], "stop")]
    return [row for row in rows if row[0]]


def _reply(ci: int, data: bytes, telegram: Telegram) -> Iterator[Row]:
    name, size = _CIS.get(ci, ("unknown", 0))
    yield bytes([ci]), f"CI: {name}"
    if name.startswith("fixed") and telegram.id:
        yield from _fixed(data, telegram)
        return
    if size == 12:
        yield data[:4], f"id {telegram.id}"
        yield data[4:6], f"manufacturer {telegram.manufacturer}"
        yield data[6:7], f"version {telegram.version}"
        yield data[7:8], f"medium {telegram.medium}"
    if size:
        yield from _state(data[size - 4 :], telegram)
        decrypted = telegram.body[:2] not in (b"", data[size : size + 2])
        yield (
            data[size - 2 : size],
            "configuration" + "; what follows is shown decrypted" * decrypted,
        )
        data = telegram.body if decrypted else data[size:]
    if name == "alarm":
        yield data, "alarm bits"
    else:
        yield from _body(data, telegram)


def _state(data: bytes, telegram: Telegram) -> Iterator[Row]:
    yield data[:1], f"access number {telegram.access_number}"
    yield data[1:2], "status" + f"; all flags: {', '.join(telegram.flags)}" * bool(telegram.flags)


def _fixed(data: bytes, telegram: Telegram) -> Iterator[Row]:
    yield data[:4], f"id {telegram.id}"
    yield from _state(data[4:], telegram)
    yield data[6:8], f"medium {telegram.medium}, and the two counters' units"
    for record, counter in zip(telegram.records, (data[8:12], data[12:])):
        yield counter, _value(record)


def _body(body: bytes, telegram: Telegram) -> Iterator[Row]:
    position, layout = 0, telegram.layout
    draft = Draft(layout.kind, telegram.body, 0)
    draft.find_profile()
    interpreter = Interpreter(draft)
    derived = {record.source: record for record in telegram.records if record.source}
    for index, record in enumerate(record for record in telegram.records if not record.source):
        start, data = layout.starts[index], layout.offsets[index]
        end = data + layout.formats[index].size
        yield body[position:start], "filler"
        # A profile may have put the standard's VIFE in the place of the vendor's.
        header = interpreter.standard_header(body[start:data])
        for field, meaning in _record_header(header, interpreter):
            yield body[start : start + len(field)], meaning
            start += len(field)
        shown = [record, derived[record.key]] if record.key in derived else [record]
        yield body[data:end], " ".join(map(_value, shown))
        position = end
    rest = body[position:] if telegram.raw == body else body[position:].lstrip(b"\x2f")
    yield body[position : len(body) - len(rest)], "filler"
    if telegram.error:
        yield rest, telegram.error
    else:
        yield (
            rest[:1],
            "DIF: manufacturer data" + ", more records follow" * telegram.more_records_follow,
        )
        yield rest[1:], ", ".join(f"{n} {v}" for n, v in telegram.details.items()) or "the vendor's"


def _value(record: Record) -> str:
    text = record.value_text()
    value = f"({record.error})" if text is None else f"{text} {record.unit}".strip()
    return f"= {record.key}: {value}"


def _record_header(header: bytes, interpreter: Interpreter) -> Iterator[Row]:
    whole = interpreter.interpret(header)
    storage = ", storage bit 0 set" * (header[0] >> 6 & 1)
    yield header[:1], f"DIF: {_DATA_FIELDS[header[0] & 15]}, {whole.function}{storage}"
    start = structure.skip_chain(header, 0)
    yield (
        header[1:start],
        f"DIFE: storage {whole.storage}, tariff {whole.tariff}, subunit {whole.subunit}",
    )
    has_lvar = _DATA_FIELDS[header[0] & 15] == "variable length"
    vifs = header[start : len(header) - has_lvar]
    if vifs[0] & 0x7F == _PLAIN_TEXT:
        yield vifs, f"VIF with its unit as text: {_step(whole)}"
    else:
        yield from _vifs(vifs, interpreter)
    if has_lvar:
        yield header[-1:], f"LVAR: {_LVARS.get(header[-1] >> 4, 'text')}"


def _vifs(vifs: bytes, interpreter: Interpreter) -> Iterator[Row]:
    """Each VIF and VIFE, with what the record would be if the chain ended there."""
    start = 0
    for end, byte in enumerate(vifs, 1):
        names_a_table = vifs[:end] in (b"\xfb", b"\xfd", b"\xfd\xfd") or start and byte == 0xFC
        if names_a_table and end < len(vifs):
            continue
        meaning = interpreter.interpret(b"\0" + vifs[: end - 1] + bytes([byte & ~_EXTENDED]))
        yield vifs[start:end], f"{'VIFE' if start else 'VIF'}: {_step(meaning)}"
        start = end


def _step(meaning: Meaning) -> str:
    step = f"{values.decimal(meaning.factor, meaning.exponent).decode()} {meaning.unit}".strip()
    return meaning.key() if step == "1" else f"{meaning.key()}, in steps of {step}"
