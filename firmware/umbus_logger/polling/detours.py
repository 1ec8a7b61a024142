"""Brings back to its usual telegram a meter that was told to send another."""

import os

from umbus.commands.base import variant
from umbus.link import BusError
from umbus.master import SND_NKE, SND_UD, is_ack, manufacturer_of, matches, secondary_address
from umbus.read_options import send_steps
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.master import Master, Target

_ANYONE = "F" * 16
_MOST_ADDRESSES = 24
_SONOMETER_40 = b"\xd3\x10\x0b"  # maker and version
_UH50 = (b"\xa7\x32\x02", b"\xa7\x32\x04")
_APPLICATION_RESET = ((SND_UD, b"\x50", True),)
_WAYS_BACK = {
    "DFS": _APPLICATION_RESET,
    # These select all records and end any special mode. An application reset would end fast mode.
    "LUG": ((SND_UD, b"\x51\x7f", False), (SND_UD, b"\x51\x0f\xaf", True)),
}


class Detours:
    """Keeps on flash the addresses at which a gateway's client has chosen a telegram."""

    def __init__(self, path: str) -> None:
        self._path = path
        # By primary address or selection: the polled addresses that have been seen to since.
        self.open: dict[str, list[str]] = files.load_or_empty(path).get("open", {})

    def note(self, address: str) -> None:
        """Notes an address before the client's command goes out. An empty one may be any meter."""
        if not address or len(self.open) >= _MOST_ADDRESSES:
            address = _ANYONE
        if self.open.get(address) != []:
            if address == _ANYONE:
                self.open.clear()
            self.open[address] = []
            self._save()

    async def read(self, master: "Master", target: "Target", frames: list[bytes]) -> list[bytes]:
        """Returns a meter's usual read-out, for which it leads the meter back if need be.

        `frames` is the read-out if the meter has just been read, and otherwise empty. Raises
        BusError if the meter still sends its history.
        """
        if not (frames := await self._read_or_lead_back(master, target, frames)):
            frames = await master.read(target)
        if _is_past(target, frames[0]):
            raise BusError("application_error", "the meter sends its history, not present values")
        return frames

    async def _read_or_lead_back(
        self, master: "Master", target: "Target", frames: list[bytes]
    ) -> list[bytes]:
        """Returns the meter's read-out, or nothing if the meter had to be led back.

        The meter is read first, since only its reply tells its make, and by which addresses a
        client may know it.
        """
        polled = str(target.address)
        waiting = [address for address in self.open if polled not in self.open[address]]
        try:
            frames = frames or await master.read(target)
        except BusError as error:
            # A meter that has been read to the end of its history has no data to give.
            if error.kind != "application_error" or not (waiting and target.manufacturer):
                raise
            await _lead_back(master, target, target.manufacturer)
            self._close(waiting, polled, False)
            return []
        secondary = secondary_address(frames[0])
        own = [address for address in waiting if _reaches(address, frames[0][5], secondary)]
        if own or _is_past(target, frames[0]):
            frames.clear()
            await _lead_back(master, target, manufacturer_of(secondary) or target.manufacturer)
            self._close(own, polled, True)
        return frames

    def _close(self, addresses: list[str], polled: str, are_its_own: bool) -> None:
        """Notes that the `polled` meter has been led back from these addresses."""
        for address in addresses:
            # An address that no other meter can share is done with.
            if are_its_own and address != "0" and "F" not in address[:8]:
                del self.open[address]
            else:
                self.open[address].append(polled)
        if addresses:
            self._save()

    def _save(self) -> None:
        try:
            if self.open:
                files.overwrite(self._path, {"open": self.open})
            else:
                os.remove(self._path)
        except OSError as error:
            print(self._path, "cannot be written:", error)


def _is_past(target: "Target", frame: bytes) -> bool:
    """Tells whether a frame is from a UH50's memory, or from a Danfoss's logger unasked."""
    # The last test is for an encrypted telegram.
    if len(frame) < 28 or frame[6] != 0x72 or frame[18] & 0x1F:
        return False
    kind, dif = frame[11:14], frame[19]
    if kind == _SONOMETER_40:
        is_stored = dif & 0x40 or dif & 0x80 and frame[20] & 0x0F
        return bool(is_stored) and not (target.prepare and target.prepare[0][1][0] == 0x50)
    if kind not in _UH50:
        return False
    # The mode is in the information byte, which ends a block of memory.
    if dif == 0x0F:
        return frame[-3] & 0x0F in (9, 10)
    return dif > 0x7F and frame[-8] == 0x0F and frame[-4] & 0xCF == 8


def _reaches(address: str, primary: int, secondary: str) -> bool:
    """Tells whether a primary address or a selection may have reached this meter."""
    if len(address) < len(_ANYONE):
        return address == str(primary)
    return matches(address, secondary or _ANYONE)


async def _lead_back(master: "Master", target: "Target", manufacturer: str | None) -> None:
    """Sends a meter what makes its make return to the usual telegram."""
    plain = variant(target)
    await master.rewind(plain)
    if manufacturer == "ZR_":  # A Zenner goes back at a SND_NKE, but not at a selection.
        if isinstance(target.address, str):
            await master.request(plain, SND_NKE, b"", is_ack)
        return
    try:
        await send_steps(master, plain, _WAYS_BACK.get(manufacturer or "", _APPLICATION_RESET))
    except BusError as error:
        # A meter that knows no commands has not obeyed the client either.
        if manufacturer in _WAYS_BACK or error.heard:
            raise
