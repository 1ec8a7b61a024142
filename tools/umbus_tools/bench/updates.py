"""Cuts the power at each program and erase of an update and of a roll-back, on real littlefs.

A virtual Pico W with a full flash goes through each once, and keeps a journal. For each cut, the
journal is replayed up to an operation that is left half done, and a board starts from that image.
"""

import bisect
import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from umbus_logger import VERSION
from umbus_tools.bench import Figure
from umbus_tools.bench.update_site import (
    NEWER,
    UNSENT,
    Page,
    changed_pack,
    full_flash,
    key_file,
    signed,
)
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import BLOCK_BYTES, read_files
from umbus_tools.deployment.flash_store import readings_in
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import Bus
from umbus_tools.virtual_board import Scenario, VirtualBoard

_BOARD = "pico-w"
_METERS = 2
_CYCLE = re.compile(rf"read {_METERS} of {_METERS} meters; the log ends at seq (\d+)")
_ARCHIVE = re.compile(r"(days|months)/[0-9a-f]{8}\.seg")


class Recording:
    """An update that is confirmed; or one whose release fails after it has logged a cycle."""

    def __init__(self, folder: Path, fails: bool) -> None:
        self.fails = fails
        self._folder = folder
        self._release = signed(changed_pack(_BOARD), _BOARD).content()
        self._marks: list[tuple[int, int]] = [(0, 0)]  # after so many operations, this seq is safe
        board = self._board = self._new_board(Scenario(keeps_journal=True))
        page = self._page = Page(board, self._mark)
        config = page.config | {"meters": list(range(1, _METERS + 1)), "interval_s": 10}
        board.install(config, full_flash() | key_file())
        board.run_for(30_000)  # for the archives
        self._start = board.image.read_bytes()
        self._archives = _archives(read_files(board.image))
        board.journal.clear()
        self._mark()
        try:
            page.send(self._release)
            self.first_of_trial = len(board.journal)
            while fails and "going back" not in board.console.read_text():
                page.run(5000)  # and nobody comes to the page
            self.state = page.await_verdict()["state"]
        finally:
            board.power_off()
        self.journal = board.journal
        self._readings = _readings(read_files(board.image)) | _readings(full_flash())

    def cut(self, operations: Iterable[int], finish_every: int) -> Iterator[str]:
        """Gives what is wrong after a cut in each of these operations, in order; or nothing."""
        flash, done = bytearray(self._start), 0
        for count, index in enumerate(sorted(operations)):
            for operation in self.journal[done:index]:
                _apply(flash, operation, is_torn=False)
            done, torn = index, bytearray(flash)
            _apply(torn, self.journal[index], is_torn=True)
            board = self._page.board = self._new_board(Scenario())
            board.image.write_bytes(torn)
            try:
                fault = self._fault_at_start(board, index)
                if not fault and (count + 1) % finish_every == 0:
                    fault = self._fault_in_finishing()
            finally:
                board.power_off()
            yield fault and f"operation {index}: {fault}"

    def _fault_at_start(self, board: VirtualBoard, index: int) -> str:
        while not _CYCLE.search(console := board.console.read_text()):
            if board.state.now_ms > 30_000:
                return "it logs nothing:\n" + console
            board.run_for(1000)
        versions = re.findall(r"umbus (\S+) on", console)
        if versions not in ([VERSION], [NEWER]) or re.search("damage|unexpected|dropped", console):
            return "it starts badly:\n" + console
        files = read_files(board.image)
        safe_seq = self._marks[bisect.bisect(self._marks, (index, 1 << 31)) - 1][1]
        found = _readings(files)
        lost = [seq for seq, kept in self._readings.items() if found.get(seq) != kept]
        if min(lost, default=safe_seq + 1) <= safe_seq or max(found) < safe_seq + _METERS:
            return f"readings are lost: {lost}"
        if not all(files.get(path, b"").startswith(old) for path, old in self._archives.items()):
            return "an archive is lost"
        return "; ".join(board.faults())

    def _fault_in_finishing(self) -> str:
        """Whatever the cut has left, the release can still be installed."""
        page = self._page
        if page.ask("GET", "update")["state"] not in ("trial", "confirmed"):
            if "error" in (answer := page.send(self._release)):
                return answer["error"]
        update = page.await_verdict()
        is_clean = bundle.SECOND_PACK not in read_files(page.board.image)
        return "" if update["state"] == "confirmed" and is_clean else json.dumps(update)

    def _new_board(self, scenario: Scenario) -> VirtualBoard:
        board = VirtualBoard(self._folder, _BOARD, Bus(heat_meters(_METERS)), scenario, "1m")
        board.console.write_text("")
        return board

    def _mark(self) -> None:
        if self._page.board is self._board:
            seqs = _CYCLE.findall(self._board.console.read_text()[-400:])
            if seqs and int(seqs[-1]) > self._marks[-1][1]:
                self._marks.append((len(self._board.journal), int(seqs[-1])))


def _apply(flash: bytearray, operation: dict, is_torn: bool) -> None:
    """A torn operation does its first half, and leaves a byte with some of its bits."""
    start = operation["block"] * BLOCK_BYTES + operation.get("offset", 0)
    content = bytes.fromhex(operation["data"]) if "data" in operation else b"\xff" * BLOCK_BYTES
    if is_torn:
        middle = len(content) // 2
        content = content[:middle] + bytes([(content[middle] | 0x55) & 0xF7])
    flash[start : start + len(content)] = content


def _readings(files: dict[str, bytes]) -> dict[int, bytes]:
    """Those that were never uploaded, by their seq."""
    first_unsent = json.loads(full_flash()["log.json"])["seqs"][1] - UNSENT
    firsts = [int(path[4:12], 16) for path in files if re.fullmatch(r"log/\w{8}\.seg", path)]
    oldest = max([first for first in firsts if first <= first_unsent], default=0)
    needed = {p: c for p, c in files.items() if p.startswith("log/") and p >= f"log/{oldest:08x}"}
    readings = readings_in(needed, [])
    return {each.seq: bytes(each.readout) for each in readings if each.seq >= first_unsent}


def _archives(files: dict[str, bytes]) -> dict[str, bytes]:
    return {path: content for path, content in files.items() if _ARCHIVE.fullmatch(path)}


def measure() -> Iterator[Figure]:
    for name, fails, state in (("update", False, "confirmed"), ("roll-back", True, "rolled_back")):
        with tempfile.TemporaryDirectory() as folder:
            recording = Recording(Path(folder), fails)
            # Up to its trial, a release that fails goes the same way.
            operations = range(recording.first_of_trial if fails else 0, len(recording.journal))
            faults = [fault for fault in recording.cut(operations, finish_every=100) if fault]
        yield Figure(
            f"{name}, power cuts at {len(operations)} programs and erases",
            f"{len(faults)} with a bad start or a lost reading"
            + "".join(f"; {f}" for f in faults[:3]),
            "0",
            not faults and recording.state == state,
        )
