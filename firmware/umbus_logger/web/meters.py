"""The calls that show the meters' latest values."""

from umbus_logger.alarms.state import alarms_of
from umbus_logger.formats.telegrams import Telegrams, add_missing, telegrams_when_ready
from umbus_logger.formats.text import json_name, json_text, json_texts
from umbus_logger.web.http import Answer, meter_asked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus import Telegram
    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Request

_QUOTE = 0x22
_METER = (
    b'{"address": "%s", "name": %s, "interval_s": %s, "result": "%s", "age_s": %s, '
    b'"last_error": %s, "last_error_age_s": %s, "alarms": %s, "leak": %s, '
    b'"standstill_days": %s, "values": ['
)
# A value's object, and its blanks. Filling them in makes half the garbage of a format.
_VALUE = (
    b'{"key": "', b"", b'", "label": ', b"", b', "value": ', b"", b', "text": ', b"", b"", b"",
    b', "unit": ', b"", b', "current": ', b"", b', "error": ', b"", b"}",
)  # fmt: skip
_KEY = 1
_LABEL = 3
_NUMBER = 5
_TEXT = 8
_UNIT = 11
_CURRENT = 13
_ERROR = 15
_IDENTITY = b', "id": %s, "manufacturer": %s, "medium": %s, "error": %s'


class MeterCalls:
    def __init__(self, roster: "Roster", log: "Log", time: "Timekeeper") -> None:
        self._roster = roster
        self._log = log
        self._time = time

    def list_meters(self, request: "Request") -> Answer:
        return Answer(self._meters_json(self._roster.meters, True), decodes=True)

    def get_meter(self, request: "Request") -> Answer:
        """Gives one meter. With `labels=0` its labels are null."""
        meter = meter_asked(self._roster, {"address": request.address})
        return Answer(self._meters_json([meter], request.args.get("labels") != "0"), decodes=True)

    def _meters_json(self, meters: "list[Meter]", with_labels: bool) -> "Iterator[bytes]":
        yield b"["
        labels = _Labels(with_labels)
        for index, meter in enumerate(meters):
            yield b", " if index else b""
            readout = self._log.look_up(meter.last_seq, meter.last)
            yield self._state_json(meter)
            if readout:
                telegrams = yield from telegrams_when_ready(readout, meter.key())
                yield from _values_json(telegrams, labels)
            else:
                yield b'], "flags": [], "faults": []}'
        yield b"]"

    def _state_json(self, meter: "Meter") -> bytes:
        now_s = self._time.uptime_s()
        error, error_s = meter.last_error or (None, None)
        return _METER % (
            meter.address.encode(),
            json_text(meter.name),
            _json_number(meter.options.get("interval_s")),
            meter.result.encode(),
            _json_number(None if meter.read_s is None else now_s - meter.read_s),
            json_text(error),
            _json_number(None if error_s is None else now_s - error_s),
            json_texts(alarms_of(meter)) if meter.alarm_bits else b"[]",
            b"true" if meter.options.get("leak") else b"false",
            _json_number(meter.options.get("standstill_days")),
        )


def _values_json(telegrams: Telegrams, labels: "_Labels") -> "Iterator[bytes]":
    """The values, and all that follows them in a meter's object."""
    flags: list[str] = []
    faults: list[str] = []
    error, parts = None, list(_VALUE)
    for telegram in telegrams:
        add_missing(flags, telegram.flags)
        add_missing(faults, telegram.faults)
        error = error or telegram.error
        texts, values = labels.of(telegram), telegram.json_values()
        for index in range(len(values)):
            parts[_LABEL] = texts[index]
            _put_value(parts, telegram, index, values[index])
            yield b"".join(parts)
            parts[0] = b', {"key": "'
    first = telegrams.first
    yield b'], "flags": %s, "faults": %s' % (json_texts(flags), json_texts(faults))
    names = (json_name(first.manufacturer), json_name(first.medium))
    yield _IDENTITY % (json_text(first.id), names[0], names[1], json_text(error)) + b"}"


class _Labels:
    """Gives labels as JSON. The last ones are kept, since most buses have runs of one kind."""

    def __init__(self, is_on: bool) -> None:
        self._is_on = is_on
        self._keys: object = None
        self._texts: list[bytes] = []

    def of(self, telegram: "Telegram") -> list[bytes]:
        if telegram.keys is not self._keys:
            self._keys, self._texts = telegram.keys, [b"null"] * len(telegram.keys)
            if self._is_on:
                self._texts = [json_text(label) for label in telegram.labels()]
        return self._texts


def _put_value(parts: list[bytes], telegram: "Telegram", index: int, value: bytes) -> None:
    is_null = value == b"null"
    parts[_KEY] = telegram.keys[index]
    parts[_NUMBER] = parts[_TEXT] = value
    parts[_TEXT - 1] = parts[_TEXT + 1] = b"" if is_null or value[0] == _QUOTE else b'"'
    parts[_UNIT] = json_name(telegram.units[index])
    parts[_CURRENT] = b"true" if telegram.current[index] else b"false"
    parts[_ERROR] = json_name(telegram.error_of(index)) if is_null else b"null"


def _json_number(number: int | None) -> bytes:
    return b"null" if number is None else b"%d" % number


def load(parts: "Parts") -> MeterCalls:
    return MeterCalls(parts.roster, parts.log, parts.time)
