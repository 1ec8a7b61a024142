"""Whether consumption can be taken straight across two read-outs of an address.

It cannot with another meter, or if a total in the first telegram falls, changes its unit, or loses
or regains its value.
"""

import umbus
from umbus.decoding import structure
from umbus_logger.billing.totals import has_advanced, is_less, values_of
from umbus_logger.places.register import header_of
from umbus_logger.store.readout import each_frame

_BODY_AFTER_ADDRESS = 17  # in a read-out: the address's length, L, C, A, CI and a long header
_BODY_IN_FRAME = 19
_CI_LSB_FIRST = 0x72
_SECURITY_MODE_BITS = 0x1F
_LAST_AMOUNT_VIF = 0x1F  # up to here they are energy, volume and mass, in either table
_HCA_VIF = 0x6E
_FB_TABLE_FOLLOWS = 0xFB


def is_break(earlier: bytes, later: bytes, key: bytes | None) -> bool:
    was, now = [
        next(umbus.decode_each((next(each_frame(readout)),), key, iter))
        for readout in (earlier, later)
    ]
    old, new = values_of(was), values_of(now)
    if (was.id, was.manufacturer, was.medium) != (now.id, now.manufacturer, now.medium):
        return True
    for total, (value, _) in new.items():
        if total not in old or is_less(value, old[total][0]):
            return True
    return len(old) != len(new)


def has_only_advanced(earlier: bytes, later: bytes, spans: bytes) -> bool:
    """True for most pairs, from their bytes alone: decoding each would take ten times as long."""
    if not spans or len(earlier) != len(later) or header_of(earlier) != header_of(later):
        return False
    at = earlier[0] + _BODY_AFTER_ADDRESS
    for index in range(0, len(spans), 3):
        start, data_at, end = at + spans[index], at + spans[index + 1], at + spans[index + 2]
        if not has_advanced(earlier, later, start, data_at, end):
            return False
    return True


def find_spans(readout: bytes) -> bytes:
    """Where in the body each record that may be a total starts, its data starts, and it ends.

    Nothing unless the body is in the clear, with the lowest byte first. It needs no layout, which
    a full heap would have to work out anew.
    """
    frame = next(each_frame(readout))
    if len(frame) <= _BODY_IN_FRAME or frame[6] != _CI_LSB_FIRST or frame[18] & _SECURITY_MODE_BITS:
        return b""
    body, spans = frame[_BODY_IN_FRAME:-2], bytearray()
    for span in structure.walk(body)[0]:
        vif_at = structure.skip_chain(body, span[0])
        code = body[vif_at + (body[vif_at] == _FB_TABLE_FOLLOWS)] & 0x7F
        if code <= _LAST_AMOUNT_VIF or code == _HCA_VIF:
            spans.extend(bytes(span))
    return bytes(spans)
