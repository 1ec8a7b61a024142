"""Takes a release in pieces, by whichever way they come, and starts its trial.

This module may be unloaded between two pieces, so all that has to last is on flash or in `notes`.
A refusal is a ValueError. The page and the broker share one second pack, which belongs to the way
that has last sent a first piece.
"""

import asyncio
import hashlib
import os

from umbus_logger.system import files
from umbus_logger.system.errors import NoRoomError
from umbus_logger.system.release import RECORD_PATH, SECOND_PACK_PATH, UPDATE_KEY_PATH, on_trial
from umbus_logger.update import admission, progress
from umbus_logger.update.room import Plan

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.archive.scheduler import ArchiveScheduler
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.state import UplinkState
    from umbus_logger.system.timekeeper import Timekeeper

_BLOCK_BYTES = 4096
_READ_BYTES = 512
_READS_PER_TURN = 16
_RESTART_S = 20
_KEPT = "version release build sha256 head_bytes pack_bytes"


class ConsentError(ValueError):
    """The release fits only if something goes, and the owner has not agreed to that."""

    loss = ""


class Receiver:
    def __init__(
        self,
        board_name: str,
        settings: "Settings",
        log: "Log",
        bus: "Bus",
        roster: "Roster",
        time: "Timekeeper",
        archives: "ArchiveScheduler",
        uplink: "UplinkState",
        notes: dict,
    ) -> None:
        """`notes` stay in RAM. They hold the ways used so far, `is_installing` and `declined`."""
        self._board_name = board_name
        self._settings = settings
        self._log = log
        self._bus = bus
        self._roster = roster
        self._time = time
        self._archives = archives
        self._uplink = uplink
        self.notes = notes
        self.record: dict = {}  # as `report` or `take` has read it

    def report(self, way: str) -> dict:
        """Gives the update's status. It notes for a trial that `way`, page or broker, works."""
        if not files.size_bytes(UPDATE_KEY_PATH):
            raise ValueError("updates are off; deploy a key with `umbus deploy --update-key`")
        self.notes[way] = True
        self.record = files.load_or_empty(RECORD_PATH)
        return progress.describe(self._settings.current, self.notes)

    def next_offset(self, offer: str | None) -> int:
        """Says how much of the release has come by this offer. None stands for the page."""
        is_same = progress.state_of(self.record) == "receiving" and self.record["offer"] == offer
        return progress.received_bytes(self.record) if is_same else 0

    def is_whole(self, offer: str | None) -> bool:
        return 0 < self.next_offset(offer) == progress.file_bytes(self.record)

    async def take(self, offer: str | None, offset: int, piece: bytes, consent: object) -> int:
        """Stores a piece, and returns the offset to go on at. It may come twice, or too early.

        The first piece, and `check`, must follow a `report`. `consent` is the `loss` of a
        ConsentError that the owner has agreed to, or True for any loss.
        """
        manifest = await self._admit(piece, not offer) if offset == 0 else None
        async with self._bus.lock:
            self._refuse_if_busy()
            self.record = files.load_or_empty(RECORD_PATH)  # The other way may have changed it.
            try:
                if manifest:
                    self._begin(manifest, offer, await self._make_room(manifest, consent))
                    offset, piece = manifest["head_bytes"], piece[manifest["head_bytes"] :]
                at = progress.received_bytes(self.record) if manifest else self.next_offset(offer)
                return at and self._append(at, offset, piece)
            except OSError as error:
                raise ValueError(f"the release cannot be written to flash ({error})")

    async def check(self, offer: str | None) -> None:
        """Reads the pack back. If it is sound, nothing may change it, and `install` must follow."""
        self._refuse_if_busy()
        if not self.is_whole(offer):
            raise ValueError("the release has not come whole; send it again")
        self.notes["is_installing"] = True
        try:
            if await self._digest() != self.record["sha256"]:
                await self._discard("a byte of the release has changed; send an intact copy")
        except BaseException:
            self.notes["is_installing"] = False
            raise

    async def install(self, sessions: list) -> None:
        """Restarts into the trial. The page's `sessions` are kept, so its user stays logged in."""
        try:
            await self._bus.wait_for_gap(_RESTART_S)
            async with self._bus.lock:
                self._log.save()
                if files.size_bytes(SECOND_PACK_PATH):  # The log may have needed its room.
                    self._begin_trial(sessions)
        finally:
            self.notes["is_installing"] = False

    def decline(self, offer: str, error: ValueError) -> None:
        """Puts a refusal into the status. It stays off the flash, so the offer is tried again."""
        print("update:", error)
        self.notes["declined"] = {"offer": offer, "error": str(error)}
        if isinstance(error, ConsentError):
            self.notes["declined"]["would_drop"] = error.loss
        self.tell()

    def tell(self) -> None:
        """Has the status published soon."""
        self._uplink.status_due_s = 0

    def _begin_trial(self, sessions: list) -> None:
        from umbus_start import begin_trial

        record, offset_s = self.record, self._time.offset_s
        record["sessions"] = [token.hex() for token, _ in sessions]
        # Meters that were silent anyway must not keep a logger from being mended.
        record["had_readings"] = not all(meter.failures for meter in self._roster.meters)
        record["last_offer"] = record["offer"] or record["last_offer"]
        progress.save(record)
        print("update: restarting with", record["version"])
        begin_trial(None if offset_s is None else self._time.uptime_ms() + 1000 * offset_s)

    def _refuse_if_busy(self) -> None:
        if on_trial() or self.notes.get("is_installing"):
            raise ValueError("a release is on trial; wait for its outcome")

    async def _admit(self, piece: bytes, is_by_page: bool) -> dict:
        """Returns the manifest of a release that is for this logger, and archives to make room."""
        self._refuse_if_busy()
        async with self._bus.lock:  # Checking the signature would stall a read-out.
            manifest = admission.open_head(piece)
        admission.check_fit(manifest, self._board_name, self._settings.current, is_by_page)
        admission.check_age(manifest, progress.last_number(self.record))
        if len(piece) <= manifest["head_bytes"]:
            raise ValueError("the release ends with its signature; send an intact copy")
        async with self._bus.lock:
            would_help = self._would_archiving_help(manifest)
        if would_help:
            try:
                await self._archives.update_now()
            except NoRoomError:
                pass  # The plan then does without the readings that are not archived.
        return manifest

    def _would_archiving_help(self, manifest: dict) -> bool:
        """Tells whether the release would fit, or cost less, with the archives up to date."""
        now = self._plan(manifest)
        if not (now.missing_bytes or now.loss()):
            return False
        later = self._plan(manifest, once_archived=True)
        return not later.missing_bytes and (now.missing_bytes > 0 or now.loss() != later.loss())

    def _plan(self, manifest: dict, once_archived: bool = False) -> Plan:
        has_mqtt = bool(self._settings.current["mqtt"])
        return Plan(self._log, manifest["pack_bytes"], has_mqtt, once_archived)

    async def _make_room(self, manifest: dict, consent: object) -> str:
        """Removes what the owner has agreed to, and returns that in words; or else refuses."""
        plan = self._plan(manifest)
        if plan.missing_bytes:
            kept, mend = "unsent readings", "let it upload, try --without-page,"
            if not self._settings.current["mqtt"]:
                kept, mend = "readings that are not archived", "see that its clock is set,"
            raise ValueError(
                f"the flash lacks {plan.missing_bytes >> 10} KiB for a second release, and {kept} "
                f"and month ends never give way; {mend} or use USB"
            )
        if (loss := plan.loss()) and consent is not True and consent != loss:
            error = ConsentError(
                f"the release fits only if {loss} go; to agree, add --drop-oldest to `umbus update`"
            )
            error.loss = loss
            raise error
        await plan.carry_out()
        return loss

    def _begin(self, manifest: dict, offer: str | None, loss: str) -> None:
        """Records the release, and keeps the second pack if it is the start of the same one.

        The order of the steps leaves a valid state after a power cut at any of them.
        """
        old = self.record
        record = {"number": progress.last_number(old), "last_offer": old.get("last_offer")}
        if progress.state_of(old) != "receiving" or old["sha256"] != manifest["sha256"]:
            progress.save(record)
            # The pack goes first, since beside a verdict that is a count it would be started.
            _remove(SECOND_PACK_PATH)
            _remove(progress.VERDICT_PATH)
        else:
            loss = loss or old.get("dropped", "")
        record.update({key: manifest[key] for key in _KEPT.split()})
        record.update(offer=offer, dropped=loss, segment=self._log.newest_first_seq())
        progress.save(record)
        self.record, self.notes["declined"] = record, None
        print("update: receiving", manifest["version"])

    def _append(self, at: int, offset: int, piece: bytes) -> int:
        """Writes the part of the piece from `at` on, and returns the offset that follows it."""
        log, record = self._log, self.record
        end = min(offset + len(piece), progress.file_bytes(record))
        if not offset <= at < end:
            return at
        if record["segment"] != log.newest_first_seq():  # This shows that the transfer goes on.
            record["segment"] = log.newest_first_seq()
            progress.save(record)
        with open(SECOND_PACK_PATH, "ab") as file:
            file.write(memoryview(piece)[at - offset : end - offset])
        if end // _BLOCK_BYTES > at // _BLOCK_BYTES or end == progress.file_bytes(record):
            log.is_short_of_room()  # This drops uploaded readings, or else the pack.
            if not files.size_bytes(SECOND_PACK_PATH):
                raise ValueError("new readings have needed the room; send the release again")
        return end

    async def _digest(self) -> str:
        """Gives the second pack's SHA-256. The file is not kept open, as the log may remove it."""
        digest, chunk = hashlib.sha256(), memoryview(bytearray(_READ_BYTES))
        for at in range(0, self.record["pack_bytes"], _READ_BYTES * _READS_PER_TURN):
            try:
                with open(SECOND_PACK_PATH, "rb") as file:
                    file.seek(at)
                    for _ in range(_READS_PER_TURN):
                        digest.update(chunk[: file.readinto(chunk)])
            except OSError as error:
                raise ValueError(f"the release cannot be read back ({error}); send it again")
            await asyncio.sleep_ms(0)
        return digest.digest().hex()

    async def _discard(self, reason: str) -> None:
        async with self._bus.lock:
            _remove(SECOND_PACK_PATH)
            last_offer = self.record["offer"] or self.record["last_offer"]
            self.record.update(error=reason, last_offer=last_offer)
            progress.save(self.record)
            self._log.spare_blocks()  # This counts the free flash anew, for the status.
        raise ValueError(reason)


def _remove(path: str) -> None:
    if path[1:] in os.listdir("/"):
        os.remove(path)


def load(parts: "Parts") -> Receiver:
    return Receiver(
        parts.board.name, parts.settings, parts.log, parts.bus, parts.roster, parts.time,
        parts.archives, parts.uplink, parts.update_notes,
    )  # fmt: skip
