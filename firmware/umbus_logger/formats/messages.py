"""A reading as JSON, and the topics. Runs on a PC too, so that an export says the same."""

import umbus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.polling.meter import Meter
    from umbus_logger.store.reader import Reading

_PIECE_BYTES = 200


def quote(text: str | None) -> str:
    """A JSON string. The two interpreters' `json.dumps` differ in what they escape."""
    if text is None:
        return "null"
    return '"' + _escape(text, '"\\', "\\u%04x") + '"'


def topic(logger_name: str, *levels: str) -> str:
    """Names stay one level each, whatever they hold."""
    return "umbus/" + "/".join(_escape(name, "/+#%", "%%%02X") for name in (logger_name,) + levels)


def has_id(meter_id: str | None) -> bool:
    return meter_id not in (None, "00000000")  # some meters leave the factory so


def topic_name(meters: "list[Meter]", address: str, meter_id: str | None) -> str:
    """What stands for a meter in topics: its name, else its id, else its address."""
    shared = False  # one housing can hold two meters with one id
    for meter in meters:
        if meter.address == address and meter.name:
            return meter.name
        shared = shared or meter.address != address and meter.address[:8] == meter_id
    return str(meter_id) if has_id(meter_id) and not shared else address


def iso_time(utc_s: int | None) -> str | None:
    """Worked out here: `time.gmtime` counts from 2000 on some boards."""
    if utc_s is None:
        return None
    days, second = divmod(utc_s, 86400)
    # Counted from 1968-03-01, so that a leap day ends its year. Right until 2100.
    year, day = divmod(4 * (days + 671) + 3, 1461)
    month, day = divmod(5 * (day // 4) + 2, 153)
    date = (1968 + year + (month > 9), (month + 2) % 12 + 1, day // 5 + 1)
    return "%d-%02d-%02dT%02d:%02d:%02dZ" % (
        date + (second // 3600, second // 60 % 60, second % 60)
    )


def telegrams(reading: "Reading", key: bytes | None) -> "Iterator[umbus.Telegram]":
    """One at a time for the heap's sake, and so are their records: go through them once."""
    return umbus.decode_each(reading.frames(), key, iter)


def reading_json(
    reading: "Reading", logger_name: str, key: bytes | None, problem: str | None = None
) -> tuple[str | None, list[bytes]]:
    """The meter's id, and the message in pieces. With a `problem`, only `raw` has content."""
    header: tuple = (None, None, None)
    flags: list[str] = []
    values: list[bytes] = []
    units: list[bytes] = []
    for index, telegram in enumerate(() if problem else telegrams(reading, key)):
        if not index:
            header = (telegram.id, telegram.manufacturer, telegram.medium)
        flags += [flag for flag in telegram.flags if flag not in flags]
        problem = problem or telegram.error
        for record in telegram.records:
            add_member(values, f'"{record.key}": {record.value_json()}')
            if record.unit:
                add_member(units, f'"{record.key}": {quote(record.unit)}')
    # Frees the decoder's objects before the raw text takes its room.
    telegram = record = None  # type: ignore[assignment]
    head = (
        f'{{"logger": {quote(logger_name)}, "log": "{reading.log}", "seq": {reading.seq}, '
        f'"time": {quote(iso_time(reading.time_s))}, "id": {quote(header[0])}, '
        f'"manufacturer": {quote(header[1])}, "medium": {quote(header[2])}, '
        f'"flags": [{", ".join(quote(flag) for flag in flags)}], '
    )
    if problem:
        head += f'"error": {quote(problem)}, '
    raw: list[bytes] = []
    for frame in reading.frames():
        raw.append(b', "' if raw else b'"')
        for at in range(0, len(frame), _PIECE_BYTES // 2):
            raw.append(frame[at : at + _PIECE_BYTES // 2].hex().upper().encode())
        raw.append(b'"')
    pieces = [head.encode(), b'"values": {'] + values + [b'}, "units": {'] + units
    return header[0], pieces + [b'}, "raw": ['] + raw + [b"]}"]


def add_member(pieces: list[bytes], member: str) -> None:
    """Adds to a JSON object or list that is kept in pieces, each small enough to find room."""
    if pieces and len(pieces[-1]) < _PIECE_BYTES:
        pieces[-1] += b", " + member.encode()
    else:
        pieces.append((b", " if pieces else b"") + member.encode())


def _escape(text: str, marks: str, pattern: str) -> str:
    # Brokers drop a client that puts control characters in a topic.
    return "".join(
        pattern % ord(c) if c in marks or c < " " or "\x7f" <= c <= "\x9f" else c for c in text
    )
