"""Holds each meter's last read-out, of which the log stores the next as a difference.

Writer and reader build the same slots from the start of a segment: see docs/flash-log.md.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ACCESS_NUMBER_AFTER_ADDRESS = 13
_PAGE_BYTES = 512


class Slots:
    kept_bytes = 0
    slot = -1  # of the latest record that has one
    time_s = 0  # of the latest record
    last_kept: memoryview | None = None  # the latest record's read-out, if its slot holds that
    free = memoryview(b"")  # Slots are cut from pages, lest they litter the heap.

    def __init__(self) -> None:
        # By slot: the meter's last read-out, and the positions in it that are known to move.
        self.readouts: list[Any] = []
        self.moving: list[array] = []
        self.moving_by_length: dict[int, array] = {}  # The meters of one kind share them.

    def next_slot(self) -> int:
        return (self.slot + 1) % (len(self.readouts) or 1)

    def remember(
        self, slot: int, readout: bytes, is_wanted: bool = True, has_room: bool = True
    ) -> None:
        """Notes a whole read-out in its slot. A reader that does not want it keeps no copy."""
        size, self.last_kept = len(readout), None
        moving = self.moving_by_length.setdefault(size, array("H"))
        if slot == len(self.readouts):
            self.readouts.append(b"")
            self.moving.append(moving)
        self.slot, self.moving[slot] = slot, moving
        if is_wanted:
            if len(self.readouts[slot]) != size:  # The room of another length is given up.
                self.readouts[slot] = self._cut(size) if has_room else b""
            if kept := self.readouts[slot]:
                kept[:] = readout
                self.last_kept = kept

    def _cut(self, size: int) -> memoryview:
        if size > len(self.free):
            self.free = memoryview(bytearray(max(size, _PAGE_BYTES)))
        room, self.free = self.free[:size], self.free[size:]
        self.kept_bytes += size
        return room


def raise_access_number(readout: "bytearray | memoryview") -> None:
    """Counts the access number on, as a meter does from one read-out to the next."""
    at = readout[0] + _ACCESS_NUMBER_AFTER_ADDRESS
    if at < len(readout):
        readout[at] = readout[at] + 1 & 0xFF
