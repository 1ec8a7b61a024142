"""Whether consumption can be taken straight across two read-outs of an address.

It cannot with another meter, or if a total in the first telegram falls, changes its unit, or loses
or regains its value.
"""

import umbus
from umbus_logger.billing.totals import is_less, totals_in, values_of
from umbus_logger.store.codec import each_frame
from umbus_logger.store.register import header_of

_BODY_AFTER_ADDRESS = 17  # in a read-out: the address's length, L, C, A, CI and a long header
_CI_AFTER_ADDRESS = 4
_CI_LSB_FIRST = 0x72


def compare(earlier: bytes, later: bytes, key: bytes | None) -> tuple[bool, bytes]:
    """Whether there is a break, and the `spans` of the later one for `has_only_advanced`."""
    was, now = [
        next(umbus.decode_each((next(each_frame(readout)),), key, iter))
        for readout in (earlier, later)
    ]
    old, new = values_of(was), values_of(now)
    is_break = (was.id, was.manufacturer, was.medium) != (now.id, now.manufacturer, now.medium)
    is_break = is_break or len(old) != len(new)
    for total, (value, _) in new.items():
        is_break = is_break or total not in old or is_less(value, old[total][0])
    return is_break, _spans(now, later)


def has_only_advanced(earlier: bytes, later: bytes, spans: bytes) -> bool:
    """True for most pairs, from their bytes alone: decoding each would take ten times as long.

    A total whose top byte has changed may have turned into a mark of error, so that is not enough.
    """
    if not spans or len(earlier) != len(later) or header_of(earlier) != header_of(later):
        return False
    body_at = earlier[0] + _BODY_AFTER_ADDRESS
    for index in range(0, len(spans), 3):
        at = top_at = body_at + spans[index + 2] - 1
        data_at = body_at + spans[index + 1]
        while at >= data_at and earlier[at] == later[at]:
            at -= 1
        if at >= data_at and (at == top_at or later[at] < earlier[at]):
            return False
        for at in range(body_at + spans[index], data_at):
            if earlier[at] != later[at]:
                return False
    return True


def _spans(telegram: "umbus.Telegram", readout: bytes) -> bytes:
    """Where in the body each total starts, where its data starts, and where it ends.

    Nothing unless the body stands in the read-out as it is, with the lowest byte first.
    """
    is_usual = readout[readout[0] + _CI_AFTER_ADDRESS] == _CI_LSB_FIRST
    if not is_usual or not readout[readout[0] + _BODY_AFTER_ADDRESS :].startswith(telegram.body):
        return b""
    layout = telegram.layout
    spans: list[int] = []
    for index in totals_in(telegram):
        data_at = layout.offsets[index]
        spans += (layout.starts[index], data_at, data_at + layout.formats[index].size)
    return bytes(spans)
