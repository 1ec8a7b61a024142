"""Unpacks the records of a segment, from its start on. See docs/flash-log.md."""

from umbus_logger.store.slots import Slots, raise_access_number

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

# These are the bits of a record's first byte.
_KIND = 0xC0
_NEW_CHANGES = 0x40
_WHOLE = 0x80
_UNTIMED = 0x20
_SLOT_FOLLOWS = 0x10
_STEP_FOLLOWS = 0x0F  # also the mask of a step of 0 to 14 s

_ONES_IN_NIBBLE = b"\0\1\1\2\1\2\2\3\1\2\2\3\2\3\3\4"


class Decoder(Slots):
    def __init__(self, only_address: str = "", first_slot: int = 0, most_bytes: int = 0) -> None:
        """Starts a decoder, which passes over the records of the meters that it does not keep.

        By default it keeps all meters. With `only_address` it keeps that one. With `most_bytes` it
        keeps the meters from `first_slot` on, until their read-outs take about so many bytes.
        """
        super().__init__()
        start = bytes((len(only_address),)) + only_address.encode() if only_address else b""
        # This tells whether a read-out is to be kept. It may be replaced before the first record.
        self.wants: Callable[[bytes], bool] = lambda readout: readout.startswith(start)
        self._first_slot = first_slot
        self._most_bytes = most_bytes
        self._at = 0  # behind the last varint

    def decode(self, data: bytes, at: int) -> tuple[bytes, int, bool, int]:
        """Returns the record at `at`: its read-out, its time, whether it is untimed, and its end.

        The read-out of a record that is passed over is empty.
        """
        head = data[at]
        kind = head & _KIND
        self._at = at + 1
        slot = self._take_varint(data) if head & _SLOT_FOLLOWS else self.next_slot()
        step_s = head & _STEP_FOLLOWS
        if step_s == _STEP_FOLLOWS:
            zigzag = self._take_varint(data)
            step_s = -(zigzag + 1 >> 1) if zigzag & 1 else zigzag >> 1
        if step_s:
            self.time_s += step_s
        if kind >= _WHOLE:
            length = self._take_varint(data)
            self._at += length
            readout = data[self._at - length : self._at]
            is_wanted, self.last_kept = self.wants(readout), None
            if kind == _WHOLE:
                is_full = 0 < self._most_bytes <= self.kept_bytes
                has_room = slot == self._first_slot or slot > self._first_slot and not is_full
                self.remember(slot, readout, is_wanted, has_room)
            readout = readout if is_wanted else b""
        else:
            readout = self._decode_changes(data, slot, kind)
        return readout, self.time_s, head & _UNTIMED != 0, self._at

    def pass_over(self, data: bytes, at: int, end: int, most: int) -> tuple[int, int]:
        """Skips a run of other meters' ordinary records, at a fifth of what `decode` takes.

        Returns how many there were, and where they end.
        """
        count = elapsed_s = 0
        while at < end and count < most and data[at] & ~_UNTIMED < _STEP_FOLLOWS:
            slot = (self.slot + 1) % len(self.readouts)
            if self.readouts[slot]:
                break
            self.slot = slot
            elapsed_s += data[at] & _STEP_FOLLOWS
            at = _skip_changes(data, at + 1, len(self.moving[slot]))
            count += 1
        self.time_s += elapsed_s
        return count, at

    def _decode_changes(self, data: bytes, slot: int, kind: int) -> bytes:
        readout, moving = self.readouts[slot], self.moving[slot]
        self.slot, self.last_kept = slot, readout
        if readout:
            raise_access_number(readout)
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

    def _take_varint(self, data: bytes) -> int:
        number = shift = 0
        while True:
            byte = data[self._at]
            self._at += 1
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
            shift += 7


def _skip_changes(data: bytes, at: int, bits: int) -> int:
    """Returns where a bitmap and the new bytes behind it end."""
    bitmap_end = end = at + (bits + 7 >> 3)
    while at < bitmap_end:
        end += _ONES_IN_NIBBLE[data[at] & 15] + _ONES_IN_NIBBLE[data[at] >> 4]
        at += 1
    return end


def _apply_changes(readout: memoryview, moving: "array", data: bytes, bitmap_at: int) -> int:
    """Puts a record's new bytes into `readout`, and returns where they end in `data`."""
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
