"""Packs a read-out as its difference from the same meter's last one. See docs/flash-log.md.

A codec's state is all that it has packed or unpacked since the start of a segment.
"""

import struct
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

# A record's first byte.
_KIND = 0xC0
_CHANGES = 0x00
_NEW_CHANGES = 0x40
_WHOLE = 0x80
_WHOLE_UNKEPT = 0xC0
_UNTIMED = 0x20
_SLOT_FOLLOWS = 0x10
_STEP_FOLLOWS = 0x0F  # also the mask of a step of 0 to 14 s

# What may follow a read-out's last telegram. No telegram has an L of 0.
CUT_SHORT = b"\0\1"  # by the telegram cap
NOT_CUT_SHORT = b"\0\0"  # said only of one that has as many telegrams as the default cap
DEFAULT_CAP = 16

_LONG_START = 0x68
_STOP = 0x16
_ACCESS_NUMBER_AFTER_ADDRESS = 13
_PAGE_BYTES = 1024
_ONES_IN_NIBBLE = b"\0\1\1\2\1\2\2\3\1\2\2\3\2\3\3\4"


def pack_readout(address: str, frames: list[bytes], ending: bytes = b"") -> bytes:
    """The address and the frames, less the bytes that follow from the others."""
    parts = [bytes((len(address),)), address.encode()]
    for frame in frames:
        body = frame[4:-2]
        if frame != _frame_around(body):
            raise ValueError("only valid long frames can be logged")
        parts += (frame[1:2], body)
    parts.append(ending)
    return b"".join(parts)


def address_of(readout: bytes) -> str:
    return readout[1 : 1 + readout[0]].decode()


def each_frame(readout: bytes) -> "Iterator[bytes]":
    at = 1 + readout[0]
    while at < len(readout) and readout[at]:
        start = at + 1
        at = start + readout[at]
        yield _frame_around(readout[start:at])


def only_frame(readout: bytes) -> bytes:
    """Nothing if there are several."""
    start = 2 + readout[0]
    end = start + readout[start - 1]
    return b"" if end < len(readout) and readout[end] else _frame_around(readout[start:end])


def ending_of(readout: bytes) -> tuple[int, bytes]:
    """The number of telegrams, and what follows them."""
    count, at = 0, 1 + readout[0]
    while at < len(readout) and readout[at]:
        count, at = count + 1, at + 1 + readout[at]
    return count, readout[at:]


def frames_of(readout: bytes) -> list[bytes]:
    return list(each_frame(readout))


def _frame_around(body: bytes) -> bytes:
    start = struct.pack("4B", _LONG_START, len(body), len(body), _LONG_START)
    return b"".join((start, body, struct.pack("BB", sum(body) & 0xFF, _STOP)))


class Codec:
    def __init__(self, only_address: str = "", first_slot: int = 0, most_bytes: int = 0) -> None:
        """It passes over the records of meters that it does not keep.

        It keeps all; or the one with `only_address`; or from `first_slot` on, about `most_bytes`.
        """
        self._first_slot = first_slot
        self._most_bytes = most_bytes
        self.kept_bytes = 0
        self.last_kept: memoryview | None = None  # the slot of the latest record, if it has one
        start = pack_readout(only_address, []) if only_address else b""
        # Whether a read-out is of a meter to keep. It may be replaced before the first record.
        self.wants: Callable[[bytes], bool] = lambda readout: readout.startswith(start)
        # By slot: the meter's last read-out, and the positions in it that are known to move.
        self._readouts: list[Any] = []
        self._moving: list[array] = []
        self._moving_by_length: dict[int, array] = {}  # a kind of meter shares them
        self._free = memoryview(b"")  # slots are cut from pages, lest they litter the heap
        self.slot = -1  # of the latest record that has one
        self._time_s = 0
        self._at = 0  # behind the last varint

    def encode(self, readout: bytes, time_s: int, untimed: bool, keep_limit_bytes: int) -> bytes:
        """One record. Meters beyond `keep_limit_bytes` of RAM are stored whole each time."""
        slot = self._find_slot(readout)
        kind, body = _WHOLE, b""
        room_bytes = min(keep_limit_bytes - self.kept_bytes, _longest_kept(keep_limit_bytes))
        if slot < len(self._readouts) and len(self._readouts[slot]) == len(readout):
            kind, body = self._encode_changes(slot, readout)
        elif len(readout) > room_bytes:
            kind, slot = _WHOLE_UNKEPT, self._next_slot()
        record = bytearray((kind | (_UNTIMED if untimed else 0),))
        if slot != self._next_slot():
            record[0] |= _SLOT_FOLLOWS
            _add_varint(record, slot)
        step_s = time_s - self._time_s
        if 0 <= step_s < _STEP_FOLLOWS:
            record[0] |= step_s
        else:
            record[0] |= _STEP_FOLLOWS
            _add_varint(record, 2 * step_s if step_s > 0 else -2 * step_s - 1)
        if kind >= _WHOLE:
            _add_varint(record, len(readout))
            body = readout
        self._time_s = time_s
        self._remember(kind, slot, readout)
        return bytes(record) + body

    def decode(self, data: bytes, at: int) -> tuple[bytes, int, bool, int]:
        """The record at `at`: its read-out, its time, whether it is untimed, and where it ends.

        The read-out of a record that is passed over is empty.
        """
        head = data[at]
        kind = head & _KIND
        self._at = at + 1
        slot = self._take_varint(data) if head & _SLOT_FOLLOWS else self._next_slot()
        step_s = head & _STEP_FOLLOWS
        if step_s == _STEP_FOLLOWS:
            zigzag = self._take_varint(data)
            step_s = -(zigzag + 1 >> 1) if zigzag & 1 else zigzag >> 1
        if step_s:
            self._time_s += step_s
        if kind >= _WHOLE:
            length = self._take_varint(data)
            self._at += length
            readout = data[self._at - length : self._at]
            self._remember(kind, slot, readout)
            if not self.wants(readout):
                readout = b""
        else:
            readout = self._decode_changes(data, slot, kind)
        return readout, self._time_s, head & _UNTIMED != 0, self._at

    def locate_whole(self, record: bytes) -> tuple[int, int]:
        """Where a whole record's read-out starts, and its length. Its first bytes are enough."""
        self._at = 1
        if record[0] & _SLOT_FOLLOWS:
            self._take_varint(record)
        if record[0] & _STEP_FOLLOWS == _STEP_FOLLOWS:
            self._take_varint(record)
        length = self._take_varint(record)
        return self._at, length

    def pass_over(self, data: bytes, at: int, end: int, most: int) -> tuple[int, int]:
        """Skips a run of other meters' ordinary records, at a fifth of what `decode` takes.

        Returns how many there were, and where they end.
        """
        count = elapsed_s = 0
        while at < end and count < most and data[at] & ~_UNTIMED < _STEP_FOLLOWS:
            slot = (self.slot + 1) % len(self._readouts)
            if self._readouts[slot]:
                break
            self.slot = slot
            elapsed_s += data[at] & _STEP_FOLLOWS
            at = _skip_changes(data, at + 1, len(self._moving[slot]))
            count += 1
        self._time_s += elapsed_s
        return count, at

    def _encode_changes(self, slot: int, readout: bytes) -> tuple[int, bytes]:
        guess, moving = bytearray(self._readouts[slot]), self._moving[slot]
        _raise_access_number(guess)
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

    def _decode_changes(self, data: bytes, slot: int, kind: int) -> bytes:
        readout, moving = self._readouts[slot], self._moving[slot]
        self.slot, self.last_kept = slot, readout
        if readout:
            _raise_access_number(readout)
            self._at = _apply_changes(readout, moving, data, self._at)
        else:
            self._at = _skip_changes(data, self._at, len(moving))
        if kind == _NEW_CHANGES:
            for _ in range(self._take_varint(data)):
                position = self._take_varint(data)
                moving.append(position)
                if readout:
                    readout[position] = data[self._at]
                self._at += 1
        return bytes(readout) if readout else b""

    def _find_slot(self, readout: bytes) -> int:
        last = readout[0]  # the address's last character, which is the likeliest to differ
        count = len(self._readouts)
        for step in range(1, count + 1):
            slot = (self.slot + step) % count
            kept = self._readouts[slot]
            if kept[0] == last and kept[last] == readout[last]:
                if readout.startswith(bytes(kept[:last])):
                    return slot
        return count

    def _next_slot(self) -> int:
        return (self.slot + 1) % (len(self._readouts) or 1)

    def _remember(self, kind: int, slot: int, readout: bytes) -> None:
        self.last_kept = None
        if kind == _WHOLE_UNKEPT:
            return
        size = len(readout)
        if size not in self._moving_by_length:
            self._moving_by_length[size] = array("H")
        if slot == len(self._readouts):
            self._readouts.append(b"")
            self._moving.append(self._moving_by_length[size])
        self.slot, self._moving[slot] = slot, self._moving_by_length[size]
        if self.wants(readout):
            if len(self._readouts[slot]) != size:  # the room of another length is given up
                self._readouts[slot] = self._cut(size) if self._has_room(slot) else b""
            if kept := self._readouts[slot]:
                kept[:] = readout
                self.last_kept = kept

    def _has_room(self, slot: int) -> bool:
        is_full = 0 < self._most_bytes <= self.kept_bytes
        return slot == self._first_slot or slot > self._first_slot and not is_full

    def _cut(self, size: int) -> memoryview:
        if size > len(self._free):
            self._free = memoryview(bytearray(max(size, _PAGE_BYTES)))
        room, self._free = self._free[:size], self._free[size:]
        self.kept_bytes += size
        return room

    def _take_varint(self, data: bytes) -> int:
        number = shift = 0
        while True:
            byte = data[self._at]
            self._at += 1
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
            shift += 7


def _longest_kept(keep_limit_bytes: int) -> int:
    """A read-out's list of moving positions, and comparing it, take up to five times its size."""
    return max(_PAGE_BYTES, keep_limit_bytes // 12)


def _raise_access_number(readout: "bytearray | memoryview") -> None:
    at = readout[0] + _ACCESS_NUMBER_AFTER_ADDRESS
    if at < len(readout):
        readout[at] = readout[at] + 1 & 0xFF


def _skip_changes(data: bytes, at: int, bits: int) -> int:
    """Returns where a bitmap and the new bytes behind it end."""
    bitmap_end = end = at + (bits + 7 >> 3)
    while at < bitmap_end:
        end += _ONES_IN_NIBBLE[data[at] & 15] + _ONES_IN_NIBBLE[data[at] >> 4]
        at += 1
    return end


def _apply_changes(readout: memoryview, moving: array, data: bytes, bitmap_at: int) -> int:
    """Returns where the new bytes, which follow the bitmap, end."""
    at = bitmap_end = bitmap_at + (len(moving) + 7 >> 3)
    for index in range(bitmap_at, bitmap_end):
        bits, bit = data[index], 8 * (index - bitmap_at)
        while bits:
            if bits & 1:
                readout[moving[bit]] = data[at]
                at += 1
            bits >>= 1
            bit += 1
    return at


def _add_varint(record: bytearray, number: int) -> None:
    while number > 0x7F:
        record.append(number & 0x7F | 0x80)
        number >>= 7
    record.append(number)
