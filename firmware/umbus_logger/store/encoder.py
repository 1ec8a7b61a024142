"""Packs a read-out as its difference from the same meter's last one. See docs/flash-log.md."""

from array import array

from umbus_logger.store.readout import frame_around
from umbus_logger.store.slots import raise_access_number

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.store.slots import Slots

# These are the bits of a record's first byte, as in decoder.py.
_CHANGES = 0x00
_NEW_CHANGES = 0x40
_WHOLE = 0x80
_WHOLE_UNKEPT = 0xC0
_UNTIMED = 0x20
_SLOT_FOLLOWS = 0x10
_STEP_FOLLOWS = 0x0F  # also the mask of a step of 0 to 14 s

_ALWAYS_KEPT_BYTES = 1024


def pack_readout(address: str, frames: list[bytes], ending: bytes = b"") -> bytes:
    """Makes a read-out of an address and its frames. Raises ValueError for a bad frame."""
    parts = [bytes((len(address),)), address.encode()]
    for frame in frames:
        body = frame[4:-2]
        if frame != frame_around(body):
            raise ValueError("only valid long frames can be logged")
        parts += (frame[1:2], body)
    parts.append(ending)
    return b"".join(parts)


def encode(
    slots: "Slots", readout: bytes, time_s: int, untimed: bool, keep_limit_bytes: int
) -> bytes:
    """Makes one record. Meters beyond `keep_limit_bytes` of RAM are stored whole each time."""
    slot = _find_slot(slots, readout)
    kind, body = _WHOLE, b""
    room_bytes = min(keep_limit_bytes - slots.kept_bytes, _longest_kept(keep_limit_bytes))
    if slot < len(slots.readouts) and len(slots.readouts[slot]) == len(readout):
        kind, body = _encode_changes(slots, slot, readout)
    elif len(readout) > room_bytes:
        kind, slot = _WHOLE_UNKEPT, slots.next_slot()
    record = bytearray((kind | (_UNTIMED if untimed else 0),))
    if slot != slots.next_slot():
        record[0] |= _SLOT_FOLLOWS
        _add_varint(record, slot)
    step_s = time_s - slots.time_s
    if 0 <= step_s < _STEP_FOLLOWS:
        record[0] |= step_s
    else:
        record[0] |= _STEP_FOLLOWS
        _add_varint(record, 2 * step_s if step_s > 0 else -2 * step_s - 1)
    if kind >= _WHOLE:
        _add_varint(record, len(readout))
        body = readout
    slots.time_s = time_s
    slots.last_kept = None
    if kind != _WHOLE_UNKEPT:
        slots.remember(slot, readout)
    return bytes(record) + body


def _encode_changes(slots: "Slots", slot: int, readout: bytes) -> tuple[int, bytes]:
    """Returns a record's kind and its changes, or _WHOLE if those would save nothing."""
    guess, moving = bytearray(slots.readouts[slot]), slots.moving[slot]
    raise_access_number(guess)
    body = bytearray(len(moving) + 7 >> 3)
    for bit in range(len(moving)):
        position = moving[bit]
        if guess[position] != readout[position]:
            guess[position] = readout[position]
            body[bit >> 3] |= 1 << (bit & 7)
            body.append(readout[position])
    if guess == readout:
        return _CHANGES, bytes(body)
    fresh = array("H")
    for position in range(len(readout)):
        if guess[position] != readout[position]:
            fresh.append(position)
            if len(body) + 2 * len(fresh) > len(readout):
                return _WHOLE, b""
    _add_varint(body, len(fresh))
    for position in fresh:
        _add_varint(body, position)
        body.append(readout[position])
    moving.extend(fresh)
    return _NEW_CHANGES, bytes(body)


def _find_slot(slots: "Slots", readout: bytes) -> int:
    """Returns the slot of the read-out's address, or the next new slot if it has none."""
    last = readout[0]  # the address's last character, which is the likeliest to differ
    count = len(slots.readouts)
    for step in range(1, count + 1):
        slot = (slots.slot + step) % count
        kept = slots.readouts[slot]
        if kept[0] == last and kept[last] == readout[last]:
            if readout.startswith(bytes(kept[:last])):
                return slot
    return count


def _longest_kept(keep_limit_bytes: int) -> int:
    """Returns the size of the longest read-out that gets a slot.

    A read-out's list of moving positions, and comparing it, take up to five times its size.
    """
    return max(_ALWAYS_KEPT_BYTES, keep_limit_bytes // 12)


def _add_varint(record: bytearray, number: int) -> None:
    while number > 0x7F:
        record.append(number & 0x7F | 0x80)
        number >>= 7
    record.append(number)
