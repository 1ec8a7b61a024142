"""The job that fetches a meter's stored months, so that a new installation has a past."""

import umbus
from umbus.commands.base import identify, variant
from umbus.link import BusError
from umbus_logger.archive.writer import ArchiveWriter
from umbus_logger.billing.dated import month_ends
from umbus_logger.layouts.pending import wait_for_layout
from umbus_logger.places.register import is_identifiable, meter_of
from umbus_logger.polling.bus_master import master_of, target_of
from umbus_logger.store import archive
from umbus_logger.store.encoder import pack_readout
from umbus_logger.store.readout import Reading, each_frame
from umbus_logger.system.errors import MissingLayoutError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus.master import Target
    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log

_LAYOUT_TRIES = 3
_USUAL_MONTHS = 37
_MOST_MONTHS = 60
_MONTHS_PER_TURN = 4  # of a Landis+Gyr, which takes 3 s for each: polls get the bus in between


class StoredMonthsJob:
    def __init__(self, bus: "Bus", log: "Log", roster: "Roster") -> None:
        self._bus = bus
        self._log = log
        self._roster = roster

    async def fetch(self, meter: "Meter", months: object) -> dict:
        """Returns the counts `fetched` and `added`. The caller holds the archives' lock.

        A mistake in the request raises ValueError, and a failure on the bus raises umbus.Error.
        """
        writer = ArchiveWriter(self._log, len(self._roster.meters))
        try:
            return await _fetch_months(self._bus, writer, meter, months)
        finally:
            async with self._bus.lock:
                await master_of(self._bus).deselect_after([meter])


async def _fetch_months(
    bus: "Bus", writer: "ArchiveWriter", meter: "Meter", months: object
) -> dict:
    """Raises ValueError, or the master's errors. What was fetched until then is kept."""
    months = _USUAL_MONTHS if months is None else months
    if type(months) is not int or not 1 <= months <= _MOST_MONTHS:
        raise ValueError(f"months: give a whole number from 1 to {_MOST_MONTHS}")
    if writer.is_full():
        raise ValueError("the flash is full of month ends, and has no room for earlier ones")
    target = variant(target_of(meter))
    async with bus.lock:
        first = await identify(master_of(bus).master, target)
    if target.manufacturer not in ("LUG", "DFS") or not first:
        raise ValueError("only a Landis+Gyr UH50 or a Danfoss gives its stored months")
    known = set()
    for stored in _stored_frames(writer.root, meter.address, meter_of(first)):
        known.update(await _months_in(stored, target.key))
        await bus.give_way()
    fetched = added = 0
    while fetched < months:
        frames: list[bytes] = []
        failure = None
        try:
            async with bus.lock:
                has_more = await _read(bus, target, fetched, months - fetched, frames)
        except BusError as error:
            failure, has_more = error, False
        fetched += len(frames)
        added += await _store(bus, writer, meter.address, target.key, frames, known)
        if failure:
            raise failure
        if not has_more:
            break
    return {"fetched": fetched, "added": added}


async def _read(bus: "Bus", target: "Target", skip: int, count: int, frames: list) -> bool:
    """Returns whether the meter may have more."""
    if target.manufacturer == "DFS":
        from umbus.commands.danfoss import read_logger  # Each maker's commands take heap.

        await read_logger(master_of(bus).master, target, "months", count, frames.append)
        return False
    from umbus.commands.landis_gyr import read_months

    count = min(count, _MONTHS_PER_TURN)
    await read_months(master_of(bus).master, target, skip + 1, count, frames.append)
    return len(frames) == count


async def _store(
    bus: "Bus", writer: "ArchiveWriter", address: str, key: bytes | None, frames: list, known: set
) -> int:
    added = 0
    for _ in writer.open(archive.PAST):
        await bus.give_way()
    while frames:
        frame = frames.pop(0)
        if new := [month for month in await _months_in(frame, key) if month not in known]:
            known.update(new)
            async with bus.lock:
                writer.add(archive.PAST, Reading("", 0, 0, pack_readout(address, [frame])))
            added += 1
        await bus.give_way()
    async with bus.lock:
        list(writer.close())
    return added


def _stored_frames(root: str, address: str, meter: str) -> "Iterator[bytes]":
    """An empty one for each of another meter."""
    for segment in archive.segments_in(root + archive.PAST):
        for entry in filter(None, archive.entries(segment, [])):
            frame = next(each_frame(entry.readout))
            is_own = is_identifiable(meter) or entry.address() == address
            yield frame if is_own and meter_of(frame) == meter else b""


async def _months_in(frame: bytes, key: bytes | None) -> list[int]:
    """Lists the months whose ends a telegram holds."""
    for _ in range(_LAYOUT_TRIES):
        try:
            return [month for month, _ in month_ends(umbus.decode(frame, key))] if frame else []
        except MissingLayoutError:
            await wait_for_layout()
    raise ValueError("this board lacks the RAM to decode stored months; use `umbus history`")


def load(parts: "Parts") -> StoredMonthsJob:
    return StoredMonthsJob(parts.bus, parts.log, parts.roster)
