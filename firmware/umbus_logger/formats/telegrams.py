"""Decodes a stored read-out. Runs on a PC too, so that an export says the same."""

import umbus
from umbus.decoding import read_telegram
from umbus.records import more_records_follow
from umbus_logger.store.readout import CUT_SHORT, DEFAULT_CAP, each_frame, ending_of, only_frame
from umbus_logger.system.errors import MissingLayoutError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator
    from typing import Any

INCOMPLETE = "readout_incomplete"
_LEAST_FRAME_SIZE = 9
_SPARE_TRIES = 8  # for the turns in which the layout job serves someone else


class Telegrams:
    """A read-out's telegrams. If there are several, each pass decodes them anew, to save heap.

    `first` is the first telegram. Of several, it keeps only the header.
    """

    def __init__(self, readout: bytes, key: bytes | None) -> None:
        self._readout, self._key = readout, key
        self.only_frame = frame = only_frame(readout)  # empty if there are several
        try:
            # The log has made this frame's checksum, so the time for checking it is saved.
            first = read_telegram(frame, key, list) if len(frame) >= _LEAST_FRAME_SIZE else None
        except umbus.Error:
            first = None
        self.first = first = first or next(umbus.decode_each(self.frames(), key, iter))
        self._is_cut_short = _is_cut_short(readout, key)
        if self._is_cut_short:
            self._flagged(first)
        if not frame:
            first.layout, first.keys = umbus.Telegram.layout, ()

    def frames(self) -> "Iterable[bytes]":
        return (self.only_frame,) if self.only_frame else each_frame(self._readout)

    def __iter__(self) -> "Iterator[umbus.Telegram]":
        if self.only_frame:
            return iter((self.first,))
        return map(self._flagged, umbus.decode_each(self.frames(), self._key, iter))

    def _flagged(self, telegram: "umbus.Telegram") -> "umbus.Telegram":
        if self._is_cut_short:
            telegram.add_flag(INCOMPLETE, False)
        return telegram


def telegrams_when_ready(readout: bytes, key: bytes | None) -> "Generator[Any, None, Telegrams]":
    """Returns a read-out's Telegrams once all have their layouts, and yields b"" until then.

    A streamed answer uses it as `telegrams = yield from telegrams_when_ready(readout, key)`.
    It raises MissingLayoutError if a layout is still missing after several tries.
    """
    tries = 0
    while True:
        try:
            telegrams = Telegrams(readout, key)
            if not telegrams.only_frame:
                for frame in telegrams.frames():
                    next(umbus.decode_each((frame,), key, iter))
            return telegrams
        except MissingLayoutError:
            # Each telegram may be asked for twice, if the file of layouts starts anew midway.
            tries += 1
            if tries > 2 * ending_of(readout)[0] + _SPARE_TRIES:
                raise
        from umbus_logger.layouts import pending  # only now, since a PC has no need of asyncio

        yield b""
        while pending.wanted:
            yield b""


def _is_cut_short(readout: bytes, key: bytes | None) -> bool:
    count, ending = ending_of(readout)
    if ending or count != DEFAULT_CAP:
        return ending == CUT_SHORT
    # It is from a release that wrote no endings.
    for frame in each_frame(readout):
        last = frame
    return more_records_follow(last, key)


def add_missing(items: list, more: "Iterable") -> None:
    """Appends those of `more` that are not in `items` yet."""
    for item in more:
        if item not in items:
            items.append(item)
