"""A slave's link layer and the commands that all meters share."""

from collections import deque
from datetime import datetime, timedelta

from umbus_tools.simulator.coding import (
    ACK,
    Request,
    long_frame,
    maker_code,
    parse_time_f,
)
from umbus_tools.simulator.load import Measurement, measure

BAUD_RATES = (300, 600, 1200, 2400, 4800, 9600)
_START = datetime(2026, 1, 15, 9, 0)
_SELECTED, _ANY, _BROADCAST = 253, 254, 255
_BAUD_FALL_BACK_S = 120
_AWAKE_S = 3
# What each name in `Meter.faults` does to a reply.
_FAULTS = {
    "": lambda reply: reply,
    "lost": lambda reply: b"",
    "damaged": lambda reply: bytes(
        byte ^ (at == len(reply) * 3 // 4) for at, byte in enumerate(reply)
    ),
    "cut": lambda reply: reply[: len(reply) // 2],
    "garbage": lambda reply: b"\xa5\xfd\x00" * (1 + len(reply) // 3),
}


class Meter:
    """A meter whose telegrams hold `pages`, the records of each as bytes.

    Subclasses override `read_out` for values that move, and `obey` for commands of their own.
    """

    manufacturer = "SIM"
    version = 1
    medium = 0x04
    baud = 2400
    delay_ms: float = 20
    rest_ms = 0  # what it needs after its reply, beyond the standard's 11 bit times
    access_number = 0
    access_step = 1
    status = 0
    pages: tuple[bytes, ...] = (b"",)
    fabrication_number: str | None = None  # the id it was made with, if not given
    deaf = False
    selectable = True
    shared_fcb = False  # one bit for SND_UD and REQ_UD2, as since 2023
    strict_fcb = False  # takes a first frame with FCB clear for a repeat
    optical = False  # asleep until woken
    needs_zeros = False  # hears only a frame that comes right behind the zeros
    requests: dict[int, bytes] = {}  # by CI field: the records with which it answers a SND_UD
    repeats_last_page = False  # and promises another each time
    ration_s = 0  # after a telegram, it ignores data requests for so long
    auto_baud = False
    bauds: tuple[int, ...] = BAUD_RATES
    error_code: int | None = None  # an application error to send in place of data

    def __init__(self, primary: int = 0, id: str | int = "12345678", **options: object) -> None:
        """`options` set any of the class's attributes for this meter."""
        self.primary = primary
        self.id = self._made_as = str(id).zfill(8)
        for name, value in options.items():
            if not hasattr(self, name):
                raise TypeError(f"{type(self).__name__} has no option {name}")
            setattr(self, name, value)
        self.fabrication_number = self.fabrication_number or self.id
        self.sent: list[bytes] = []  # every telegram as it left, repeats included
        # The fate of the next replies: "deaf" (the request is missed), or a name in _FAULTS.
        self.faults: deque[str] = deque()
        self.time_s = 0.0
        self.selected = False
        self.busy_until_s = 0.0
        self._clock_at_start = _START
        self._awake_until_s = 0.0
        self._rationed_until_s = 0.0
        self._old_baud: tuple[int, float] | None = None
        self._last_fcb: dict[tuple[bool, int], int] = {}
        self._last_reply = ACK
        self._queue: list[bytes] = []

    @property
    def clock(self) -> datetime:
        return self._clock_at_start + timedelta(seconds=self.time_s)

    @clock.setter
    def clock(self, moment: datetime) -> None:
        self._clock_at_start = moment - timedelta(seconds=self.time_s)

    @property
    def secondary(self) -> str:
        return self.id + self._kind().hex().upper()

    def measure(self, moment: datetime | None = None) -> Measurement:
        """Now, or at an earlier moment of the meter's clock."""
        ago_s = (self.clock - moment).total_seconds() if moment else 0
        return measure(self._made_as, self.time_s - ago_s)

    def read_out(self) -> list[bytes]:
        """The records of each telegram of a read-out; none makes the meter answer E5."""
        return list(self.pages)

    def obey(self, payload: bytes) -> None:
        """Acts on a SND_UD. What it does not know it ignores, having acknowledged it."""
        if payload[:3] == b"\x51\x01\x7a" and len(payload) == 4:
            self.primary = payload[3]
        elif payload[:3] in (b"\x51\x0c\x79", b"\x51\x07\x79") and len(payload) in (7, 11):
            self.id = payload[3:7][::-1].hex().upper()
            if len(payload) == 11:
                code = payload[7] + 256 * payload[8]
                self.manufacturer = "".join(chr(64 + (code >> at & 31)) for at in (10, 5, 0))
                self.version, self.medium = payload[9:]
        elif payload[:-4] in (b"\x51\x04\x6d", b"\x51\x04\xed\x00"):
            try:
                self.clock = parse_time_f(payload[-4:])
            except ValueError:
                pass
        elif 0xB8 <= payload[0] <= 0xBD and BAUD_RATES[payload[0] - 0xB8] in self.bauds:
            self._old_baud = (self.baud, self.time_s + _BAUD_FALL_BACK_S)
            self.baud = BAUD_RATES[payload[0] - 0xB8]

    def requested(self, ci: int) -> bytes | None:
        """The records with which it answers a SND_UD of only this CI field, in place of E5."""
        return self.requests.get(ci)

    def wake(self, time_s: float) -> None:
        self._awake_until_s = time_s + _AWAKE_S

    def hear(self, request: Request, time_s: float, baud: int) -> bytes:
        """The reply to a frame that ended at `time_s`; empty if there is none."""
        # Served without wire delays, a short frame can end before the long one ahead of it.
        self.time_s = max(self.time_s, time_s)
        if not self._is_listening(baud):
            return b""
        is_selection = request.address == _SELECTED and request.payload[:1] == b"\x52"
        if is_selection and not (self.selectable and self._matches(request.payload[1:])):
            self.selected = False
            return b""
        if not is_selection and not self._is_addressed(request.address):
            return b""
        fault = self.faults.popleft() if self.faults else ""
        if fault == "deaf":
            return b""
        self._old_baud = None
        self.wake(time_s)
        if is_selection:
            self.selected = True
            self.rewind(_SELECTED)
        reply = ACK if is_selection else self.answer(request)
        return b"" if request.address == _BROADCAST else _FAULTS[fault](reply)

    def answer(self, request: Request) -> bytes:
        function = request.control & 0xCF
        if function == 0x40:
            self.rewind(request.address)
            self.selected &= request.address != _SELECTED
            return ACK
        if function == 0x4A:
            return ACK
        if function not in (0x43, 0x4B) or bool(request.payload) != (function == 0x43):
            return b""
        is_repeat = self._is_repeat(request)
        records = self.requested(request.payload[0]) if len(request.payload) == 1 else None
        if function == 0x43 and records is None:
            if not is_repeat:
                self._queue = []
                self.obey(request.payload)
            return ACK
        if not is_repeat:
            if self.time_s < self._rationed_until_s:
                self._last_reply = b""
                return b""
            self._last_reply = self._next_telegram() if records is None else self._reply(records)
            # The further pages of a read-out belong to its ration.
            self._rationed_until_s = 0 if self._queue else self.time_s + self.ration_s
        if len(self._last_reply) > 1:
            self.sent.append(self._last_reply)
        return self._last_reply

    def rewind(self, address: int) -> None:
        by_selection = address == _SELECTED
        self._last_fcb = {key: fcb for key, fcb in self._last_fcb.items() if key[0] != by_selection}
        self._queue = []

    def telegram(self, records: bytes) -> bytes:
        """The frame's content from the CI field on."""
        header = bytes.fromhex(self.id)[::-1] + self._kind()
        return b"\x72" + header + bytes([self.access_number, self.status, 0, 0]) + records

    def _kind(self) -> bytes:
        return maker_code(self.manufacturer) + bytes([self.version, self.medium])

    def _is_listening(self, baud: int) -> bool:
        if self._old_baud and self.time_s > self._old_baud[1]:
            self.baud, self._old_baud = self._old_baud[0], None
        if self.deaf or self.time_s < self.busy_until_s:
            return False
        if self.optical and self.time_s >= self._awake_until_s:
            return False
        return baud == self.baud or (self.auto_baud and baud in self.bauds)

    def _is_addressed(self, address: int) -> bool:
        return (
            self.selected if address == _SELECTED else address in (self.primary, _ANY, _BROADCAST)
        )

    def _matches(self, mask: bytes) -> bool:
        digits, own = mask[3::-1].hex().upper(), self.id
        if len(mask) == 14 and mask[8:10] == b"\x0c\x78":
            digits, own = digits + mask[:9:-1].hex().upper(), f"{own}{self.fabrication_number}"
        elif len(mask) != 8:
            return False
        return all(digit in ("F", mine) for digit, mine in zip(digits, own)) and all(
            byte in (0xFF, mine) for byte, mine in zip(mask[4:8], self._kind())
        )

    def _is_repeat(self, request: Request) -> bool:
        if not request.control & 0x10:
            return False
        key = (request.address == _SELECTED, 0 if self.shared_fcb else request.control & 0x0F)
        # Most meters answer a first request whatever its FCB, and libmbus relies on that.
        last_fcb = self._last_fcb.get(key, 0 if self.strict_fcb else None)
        is_repeat = last_fcb == request.control & 0x20
        self._last_fcb[key] = request.control & 0x20
        return is_repeat

    def _next_telegram(self) -> bytes:
        if self.error_code is not None:
            return long_frame(bytes([0x08, self.primary, 0x70, self.error_code]))
        self._queue = self._queue or self.read_out()
        if not self._queue:
            return ACK
        records = self._queue.pop(0)
        if self.repeats_last_page and not self._queue:
            self._queue = self.read_out()[-1:]
        return self._reply(records + (b"\x1f" if self._queue else b""))

    def _reply(self, records: bytes) -> bytes:
        self.access_number = (self.access_number + self.access_step) % 256
        return long_frame(bytes([0x08, self.primary]) + self.telegram(records))
