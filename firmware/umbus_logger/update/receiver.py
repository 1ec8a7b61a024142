"""Takes a release in pieces, by whichever way they come, and starts its trial.

It is loaded for each request, so all that lasts is on flash or in the status's notes. A refusal
is a ValueError. Two ways share one second pack: the later head takes it over.
"""

import asyncio
import hashlib
import os

from umbus_logger.store import slots
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports
from umbus_logger.system.recovery import SECOND_PACK_PATH, UPDATE_KEY_PATH, on_trial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.books import Books
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.status import Status
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.update.trial import Trial

_BLOCK_BYTES = 4096
_READ_BYTES = 512
_READS_PER_TURN = 16
_ARCHIVES_PAUSE_S = 10
_KEPT = "version release build sha256 head_bytes pack_bytes"


class Receiver:
    def __init__(
        self,
        board_name: str,
        settings: "Settings",
        log: "FlashLog",
        bus: "Bus",
        books: "Books",
        status: "Status",
        load_trial: "Callable[[], Trial]",
    ) -> None:
        self._board_name = board_name
        self._config = settings.current
        self._log = log
        self._bus = bus
        self._books = books
        self._status = status
        self._load_trial = load_trial
        if status.update_notes is None:
            status.update_notes = {}
        self.notes = status.update_notes
        self.record: dict = {}  # as `report` or `take` has read it

    def report(self, way: str) -> dict:
        """Whoever gets this far has shown that `way`, "page" or "broker", can bring an update."""
        if not files.size_bytes(UPDATE_KEY_PATH):
            raise ValueError("updates are off; deploy a key with `umbus deploy --update-key`")
        self.notes[way] = True
        self.record = files.load_or_empty(slots.RECORD_PATH)
        return slots.describe(self._config, self.notes)

    def next_offset(self, offer: str | None) -> int:
        """In the file that is coming by this offer; or by the page, without one."""
        is_same = slots.state_of(self.record) == "receiving" and self.record["offer"] == offer
        return slots.received_bytes(self.record) if is_same else 0

    def is_whole(self, offer: str | None) -> bool:
        return 0 < self.next_offset(offer) == slots.file_bytes(self.record)

    async def take(self, offer: str | None, offset: int, piece: bytes) -> int:
        """Returns the offset to go on at. A piece may come twice, or too early.

        The first piece, and `check`, must follow a `report`.
        """
        manifest = await self._admit(piece, not offer) if offset == 0 else None
        async with self._bus.lock:
            self._refuse_if_busy()
            self.record = files.load_or_empty(slots.RECORD_PATH)  # only now: another may change it
            try:
                if manifest:
                    self._begin(manifest, offer)
                    offset, piece = manifest["head_bytes"], piece[manifest["head_bytes"] :]
                at = slots.received_bytes(self.record) if manifest else self.next_offset(offer)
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
        """Restarts the logger. `sessions` are the page's, whose owner must not be logged out."""
        try:
            self.record["sessions"] = [token.hex() for token, _ in sessions]
            await self._load_trial().begin(self.record)
        finally:
            self.notes["is_installing"] = False

    def decline(self, offer: str, reason: str) -> None:
        """Only in RAM, so that nothing is changed, and the next connection looks at it again."""
        print("update:", reason)
        self.notes["declined"] = {"offer": offer, "error": reason}
        self.tell()

    def make_way(self) -> None:
        """The archives wait, as they do for the page: the heap may not hold them and a piece."""
        self._books.interrupt(_ARCHIVES_PAUSE_S)

    def tell(self) -> None:
        self._status.note_news()

    def _refuse_if_busy(self) -> None:
        if on_trial() or self.notes.get("is_installing"):
            raise ValueError("a release is on trial; wait for its outcome")

    async def _admit(self, piece: bytes, is_by_page: bool) -> dict:
        self._refuse_if_busy()
        with PassingImports():
            from umbus_logger.store.lending import missing_bytes
            from umbus_logger.update import admission
        async with self._bus.lock:  # the signature keeps the loop for a moment
            manifest = admission.open_head(piece)
        admission.check_fit(manifest, self._board_name, self._config, is_by_page)
        admission.check_age(manifest, slots.last_number(self.record))
        del admission  # the archives need the heap
        size_bytes = manifest["pack_bytes"]
        if len(piece) <= manifest["head_bytes"]:
            raise ValueError("the release ends with its signature; send an intact copy")
        if missing_bytes(self._log, size_bytes) and not missing_bytes(self._log, size_bytes, True):
            await self._books.update_now()
        if missing := missing_bytes(self._log, size_bytes):
            raise ValueError(
                f"the flash lacks {missing >> 10} KiB for a second release, and unsent readings "
                "and the archives never give way; let it upload, try --without-page, or use USB"
            )
        return manifest

    def _begin(self, manifest: dict, offer: str | None) -> None:
        """Goes on with a pack that is the same. Each step leaves a state that means something."""
        old = self.record
        record = {"number": slots.last_number(old), "last_offer": old.get("last_offer")}
        if slots.state_of(old) != "receiving" or old["sha256"] != manifest["sha256"]:
            slots.save(record)
            # The pack first: beside a verdict that is a count, it would be started.
            _remove(SECOND_PACK_PATH)
            _remove(slots.VERDICT_PATH)
        record.update({key: manifest[key] for key in _KEPT.split()})
        record.update(offer=offer, segment=self._log.newest_first_seq())
        slots.save(record)
        self.record, self.notes["declined"] = record, None
        print("update: receiving", manifest["version"])

    def _append(self, at: int, offset: int, piece: bytes) -> int:
        """The part of the piece from `at` on. Returns where the pack ends then."""
        log, record = self._log, self.record
        end = min(offset + len(piece), slots.file_bytes(record))
        if not offset <= at < end:
            return at
        if record["segment"] != log.newest_first_seq():  # tells the log that this is still going on
            record["segment"] = log.newest_first_seq()
            slots.save(record)
        with open(SECOND_PACK_PATH, "ab") as file:
            file.write(memoryview(piece)[at - offset : end - offset])
        if end // _BLOCK_BYTES > at // _BLOCK_BYTES or end == slots.file_bytes(record):
            log.is_short_of_room()  # which drops spare readings, or else the pack
            if not files.size_bytes(SECOND_PACK_PATH):
                raise ValueError("unsent readings have needed the room; let the logger upload")
        return end

    async def _digest(self) -> str:
        """The file is not kept open, since the log may remove it."""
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
            slots.save(self.record)
            self._log.spare_blocks()  # for the status to count anew
        raise ValueError(reason)


def _remove(path: str) -> None:
    if path[1:] in os.listdir("/"):
        os.remove(path)
