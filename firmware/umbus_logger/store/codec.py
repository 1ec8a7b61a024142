"""Packs a read-out as its difference from the same meter's last one. See docs/flash-log.md.

A codec's state is all that it has packed or unpacked since the start of a segment.
"""

from array import array

# A record's first byte.
_KIND = 0xC0
_CHANGES = 0x00
_NEW_CHANGES = 0x40
_WHOLE = 0x80
_WHOLE_UNKEPT = 0xC0
_UNTIMED = 0x20
_SLOT_FOLLOWS = 0x10
_STEP_FOLLOWS = 0x0F  # also the mask of a step of 0 to 14 s

_ACCESS_NUMBER_AFTER_ADDRESS = 13
_PAGE_BYTES = 1024


def pack_readout(address: str, frames: list[bytes]) -> bytes:
    """The address and the frames, less the bytes that follow from the others."""
    parts = [bytes([len(address)]), address.encode()]
    for frame in frames:
        parts.append(frame[1:2] + frame[4:-2])
    readout = b"".join(parts)
    if frames_of(readout) != frames:
        raise ValueError("only valid long frames can be logged")
    return readout


def address_of(readout: bytes) -> str:
    return readout[1 : 1 + readout[0]].decode()


def frames_of(readout: bytes) -> list[bytes]:
    frames = []
    at = 1 + readout[0]
    while at < len(readout):
        length = readout[at]
        body = readout[at + 1 : at + 1 + length]
        frames.append(bytes([0x68, length, length, 0x68]) + body + bytes([sum(body) & 0xFF, 0x16]))
        at += 1 + length
    return frames


class _Slots:
    """Each meter's last read-out, packed into pages: objects would take half as much again."""

    def __init__(self) -> None:
        self.count = 0
        self.used_bytes = 0
        self._pages: list[memoryview] = []
        self._free_at = _PAGE_BYTES
        self._places = array("H")  # of each slot: page, start, end

    def get(self, slot: int) -> "bytes | memoryview":
        if slot == self.count:
            return b""
        page, start, end = self._places[3 * slot : 3 * slot + 3]
        return self._pages[page][start:end]

    def put(self, slot: int, readout: bytes) -> None:
        size = len(readout)
        if len(self.get(slot)) != size:  # the room of another length is given up
            if self._free_at + size > _PAGE_BYTES:
                self._pages.append(memoryview(bytearray(max(size, _PAGE_BYTES))))
                self._free_at = 0
            place = array("H", (len(self._pages) - 1, self._free_at, self._free_at + size))
            self._places[3 * slot : 3 * slot + 3] = place
            self._free_at += size
            self.used_bytes += size
            self.count = len(self._places) // 3
        self.get(slot)[:] = readout  # type: ignore[index]


class Codec:
    def __init__(self) -> None:
        self.slots = _Slots()
        self._slot = -1
        self._time_s = 0
        # The positions that have changed so far, by read-out length: a kind of meter shares them.
        self._moving: dict[int, array] = {}
        self._data = b""
        self._at = 0

    def encode(self, readout: bytes, time_s: int, untimed: bool, keep_limit_bytes: int) -> bytes:
        """One record. Meters beyond `keep_limit_bytes` of RAM are stored whole each time."""
        slot = self._find_slot(readout)
        previous = self.slots.get(slot)
        kind, body = _WHOLE, b""
        if len(previous) == len(readout):
            kind, body = self._encode_changes(previous, readout)
        elif self.slots.used_bytes + len(readout) > keep_limit_bytes:
            kind, slot = _WHOLE_UNKEPT, self._next_slot()
        if kind >= _WHOLE:
            body = _varint(len(readout)) + readout
        step_s = time_s - self._time_s
        if not 0 <= step_s < _STEP_FOLLOWS:
            body = _varint(2 * step_s if step_s > 0 else -2 * step_s - 1) + body
            step_s = _STEP_FOLLOWS
        head = kind | step_s | (_UNTIMED if untimed else 0)
        if slot != self._next_slot():
            head |= _SLOT_FOLLOWS
            body = _varint(slot) + body
        self._remember(kind, slot, readout, time_s)
        return bytes([head]) + body

    def decode(self, data: bytes, at: int) -> tuple[bytes, int, bool, int]:
        """The record at `at`: its read-out, its time, whether it is untimed, and where it ends."""
        head = data[at]
        kind = head & _KIND
        self._data, self._at = data, at + 1
        slot = self._take_varint() if head & _SLOT_FOLLOWS else self._next_slot()
        step_s = head & _STEP_FOLLOWS
        if step_s == _STEP_FOLLOWS:
            zigzag = self._take_varint()
            step_s = -(zigzag + 1 >> 1) if zigzag & 1 else zigzag >> 1
        if kind >= _WHOLE:
            length = self._take_varint()
            readout = data[self._at : self._at + length]
            self._at += length
        else:
            readout = self._decode_changes(self.slots.get(slot), kind)
        self._data = b""
        self._remember(kind, slot, readout, self._time_s + step_s)
        return readout, self._time_s, bool(head & _UNTIMED), self._at

    def _encode_changes(self, previous: "bytes | memoryview", readout: bytes) -> tuple[int, bytes]:
        guess, moving = self._predict(previous)
        body = bytearray(len(moving) + 7 >> 3)
        for bit, position in enumerate(moving):
            if guess[position] != readout[position]:
                guess[position] = readout[position]
                body[bit >> 3] |= 1 << (bit & 7)
                body.append(readout[position])
        if guess == readout:
            return _CHANGES, bytes(body)
        fresh = [at for at in range(len(readout)) if guess[at] != readout[at]]
        if len(body) + 2 * len(fresh) > len(readout):
            return _WHOLE, b""
        body += _varint(len(fresh))
        for position in fresh:
            body += _varint(position)
            body.append(readout[position])
            moving.append(position)
        return _NEW_CHANGES, bytes(body)

    def _decode_changes(self, previous: "bytes | memoryview", kind: int) -> bytes:
        readout, moving = self._predict(previous)
        data, bitmap = self._data, self._at
        at = bitmap + (len(moving) + 7 >> 3)
        for bit in range(len(moving)):
            if data[bitmap + (bit >> 3)] >> (bit & 7) & 1:
                readout[moving[bit]] = data[at]
                at += 1
        self._at = at
        for _ in range(self._take_varint() if kind == _NEW_CHANGES else 0):
            position = self._take_varint()
            readout[position] = data[self._at]
            self._at += 1
            moving.append(position)
        return bytes(readout)

    def _predict(self, previous: "bytes | memoryview") -> tuple[bytearray, array]:
        """The last read-out with its access number raised, and the positions known to move."""
        guess = bytearray(previous)
        at = previous[0] + _ACCESS_NUMBER_AFTER_ADDRESS
        if at < len(guess):
            guess[at] = guess[at] + 1 & 0xFF
        if len(guess) not in self._moving:
            self._moving[len(guess)] = array("H")
        return guess, self._moving[len(guess)]

    def _find_slot(self, readout: bytes) -> int:
        address = readout[: 1 + readout[0]]
        count = self.slots.count
        for step in range(1, count + 1):
            slot = (self._slot + step) % count
            if address == self.slots.get(slot)[: len(address)]:
                return slot
        return count

    def _next_slot(self) -> int:
        return (self._slot + 1) % (self.slots.count or 1)

    def _remember(self, kind: int, slot: int, readout: bytes, time_s: int) -> None:
        self._time_s = time_s
        if kind != _WHOLE_UNKEPT:
            self.slots.put(slot, readout)
            self._slot = slot

    def _take_varint(self) -> int:
        number = shift = 0
        while True:
            byte = self._data[self._at]
            self._at += 1
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
            shift += 7


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)
