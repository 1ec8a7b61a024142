"""The master: addresses a meter, repeats what fails, and collects a read-out's telegrams."""

from umbus.address import parse_address
from umbus.decoding.frame import manufacturer_name
from umbus.decoding.frame import secondary_address as secondary_address
from umbus.link import ACK, LONG, BusError, Link, build_frame, standard_window_ms
from umbus.profile_timings import profile_timings
from umbus.records import more_records_follow

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Sequence

    from umbus.link import Clock, Line

    # A SND_UD: its C field, its payload from the CI field on, and whether the meter stores it.
    Step = tuple[int, bytes, bool]

__all__ = ["Master", "Target"]

SND_NKE = 0x40
SND_UD = 0x53
REQ_UD2 = 0x5B
FCB = 0x20
FCV = 0x10
SELECTED = 253
POINT_TO_POINT = 254
# What the slowest known meter needs; given to a meter until its maker is known.
PATIENT_WINDOW_MS = 500
_PATIENT_ATTEMPTS = 4
_USUAL_ATTEMPTS = 3
_WAKE_UP_ZEROS = 240
_MOST_STRAYS = 8  # colliding telegrams leave more bytes
_GARBLED_ACKS = b"\xa5\xfc\xfd\xfe"  # what converters have been seen to make of E5

# By manufacturer: what its meters need beyond the standard. SETTLE_MS is the wait after a setting.
TIMINGS = {
    "LUG": {"SETTLE_MS": 2000},  # the module stores a setting in the meter and reads it back
    "ZR_": {"REPLY_WINDOW_MS": 550, "REST_MS": 20, "ATTEMPTS": 4},  # it may take 500 ms to reply
}
TIMINGS.update(profile_timings())  # The build puts the result in the place of this call.

_RSP_UD = 0x08
_NOT_ACD_OR_DFC = 0xCF  # the bits of a reply's C field that tell its kind

# Offsets in a long frame
_C_AT = 4
_A_AT = 5
_CI_AT = 6

_BUSY = 0x08  # application errors
_TOO_MANY_READOUTS = 0x09

# By CI field: where an application error has its code.
_ERROR_CODE_OFFSETS = {0x70: 7, 0x6E: 11, 0x6F: 19}


class Target:
    """A meter's address and options. An option left at None follows the bus and TIMINGS."""

    def __init__(
        self,
        address: int | str,
        baud: int | None = None,
        reply_window_ms: int | None = None,
        attempts: int | None = None,
        max_telegrams: int = 16,
        wake_up: bool | str = False,
        application_reset: bool = False,
        fabrication_number: int | str | None = None,
        prepare: "Sequence[Step]" = (),
        manufacturer: str | None = None,
        key: bytes | None = None,
        requests: "Sequence[str]" = (),
    ) -> None:
        self.address = parse_address(address)
        self.baud = baud
        self.reply_window_ms = reply_window_ms
        self.attempts = attempts
        self.max_telegrams = max_telegrams
        self.wake_up = wake_up
        self.application_reset = application_reset
        self.fabrication_number = fabrication_number
        self.prepare = prepare
        self.manufacturer = manufacturer or manufacturer_of(self.address)
        self.key = key  # an encrypted telegram hides whether another follows
        self.requests = requests

    def need(self, name: str) -> int:
        """Returns one of the figures in TIMINGS for the meter's maker, or 0."""
        timing = TIMINGS.get(self.manufacturer or "")
        return timing.get(name, 0) if timing else 0


class Master:
    """Reads meters. It serves one caller at a time, and remembers nothing about any meter."""

    def __init__(
        self,
        line: "Line",
        clock: "Clock",
        baud: int = 2400,
        reply_window_ms: int = 0,
        rest_ms: int = 20,
        attempts: int = 3,
    ) -> None:
        self.link = Link(line, clock)
        self.baud = baud
        self.reply_window_ms = reply_window_ms
        self.rest_ms = rest_ms
        self.attempts = attempts
        self.ack: bytes | None = None  # E5 as the converter hands it over, once that is known

    async def read(self, meter: Target | int | str) -> list[bytes]:
        """Returns the telegrams of one read-out, or raises BusError."""
        target = as_target(meter)
        rewound = await self.rewind(target)
        frames = await self._read_out(target)
        # A meter that missed the rewind may have repeated an old telegram, or begun midway.
        if not rewound and await self.rewind(target):
            frames = await self._read_out(target)
        if target.requests:
            from umbus.read_options import add_requested

            await add_requested(self, target, frames)
        return frames

    async def deselect(self, baud: int | None = None) -> None:
        """Ends secondary addressing. Only a selected meter answers, so no reply is needed."""
        try:
            await self.request(Target("F" * 8, baud, self.reply_window_ms, 1), SND_NKE, b"", is_ack)
        except BusError:
            pass

    def release(self) -> None:
        """Says that someone else has used the line, or is about to."""
        self.link.release(self.rest_ms)

    # The steps below are what `read` and `umbus.commands` are made of.

    async def rewind(self, target: Target) -> bool:
        """Resets the link or selects the meter, so that the next frame has FCB set.

        False if only the data request can tell: after a few stray bytes, or if a primary address
        stayed silent, since some meters never acknowledge SND_NKE.
        """
        control, payload = SND_NKE, b""
        if isinstance(target.address, str):
            control, payload = SND_UD, selection(target.address, target.fabrication_number)
        try:
            await self.request(target, control, payload, is_ack, bool(target.wake_up))
            return True
        except BusError as error:
            if len(error.heard) > _MOST_STRAYS or (payload and not error.heard):
                raise
            return False

    async def request_telegram(
        self, target: Target, earlier: int = 0, first: bytes = b"", payload: bytes = b""
    ) -> bytes:
        """Requests the telegram after `earlier` ones since the rewind, of which `first` was one.

        With a `payload` it is asked for by a SND_UD.
        """
        mask = secondary_address(first) or target.address

        def is_its_telegram(frame: bytes) -> bool:
            if not is_telegram(frame):
                return False
            address = target.address
            if isinstance(address, int) and address not in (frame[_A_AT], POINT_TO_POINT):
                return False
            if isinstance(mask, int):
                return True
            name = secondary_address(frame)
            return not name or matches(mask, name)

        control = REQ_UD2 if earlier % 2 else REQ_UD2 | FCB
        if target.address == POINT_TO_POINT and target.manufacturer == "ZR_":
            control = REQ_UD2 & ~FCV  # the only request in Zenner's document
        if payload:
            control = SND_UD | control & FCB
        frame = await self.request(target, control, payload, is_its_telegram)
        target.manufacturer = manufacturer_of(secondary_address(frame)) or target.manufacturer
        if offset := _ERROR_CODE_OFFSETS.get(frame[_CI_AT]):
            code = frame[offset] if frame[offset:-2] else 0
            reasons = {_BUSY: "busy", _TOO_MANY_READOUTS: "too many read-outs"}
            reason = reasons.get(code) or f"code {code:02X}"
            raise BusError("application_error", "application error: " + reason, frame)
        return frame

    async def request(
        self,
        target: Target,
        control: int,
        payload: bytes,
        wanted: "Callable[[bytes], bool]",
        asleep: bool = False,
    ) -> bytes:
        """Sends one frame, unchanged, until the wanted reply comes or the attempts are used up."""
        address = target.address
        frame = build_frame(control, SELECTED if isinstance(address, str) else address, payload)
        has_zeros = target.wake_up == "zeros"
        if has_zeros:
            frame = bytes(_WAKE_UP_ZEROS) + frame
        baud = target.baud or self.baud
        rest_ms = max(self.rest_ms, target.need("REST_MS"))
        attempts = target.attempts or self._attempts(target)
        failure = None
        for attempt in range(1, attempts + 1):
            if asleep and not has_zeros:
                from umbus.read_options import wake_up

                await wake_up(self.link, baud)
            window_ms = self._window_ms(target, last_retry=1 < attempt == attempts)
            try:
                reply = await self.link.exchange(frame, wanted, baud, window_ms, rest_ms)
            except BusError as error:
                if wanted(b"\xe5") and self._is_garbled_ack(error.heard, attempt == attempts):
                    return error.heard
                asleep = bool(target.wake_up) and not error.heard
                if failure is None or error.heard:  # anything heard says more than silence
                    failure = error
                continue
            if failure and not failure.heard:
                # This may be the late reply to an earlier attempt, with ours still to come.
                self.link.hold(attempt * max(window_ms, PATIENT_WINDOW_MS))
            if is_ack(reply):
                self.ack = reply
            return reply
        assert failure
        raise failure

    def _attempts(self, target: Target) -> int:
        if target.manufacturer or self.attempts < _USUAL_ATTEMPTS:
            return max(self.attempts, target.need("ATTEMPTS"))
        return max(self.attempts, _PATIENT_ATTEMPTS)  # it may be a Zenner

    def _is_garbled_ack(self, heard: bytes, is_last_attempt: bool) -> bool:
        """Tells whether a byte is this converter's form of E5. None is, once a true E5 has come."""
        if not self.ack and is_last_attempt and len(heard) == 1 and heard in _GARBLED_ACKS:
            self.ack = heard
        return heard == self.ack

    def _window_ms(self, target: Target, last_retry: bool) -> int:
        window_ms = target.reply_window_ms
        if window_ms is None:
            # The last retry is patient too: the meter may have been exchanged for a slower make.
            patient = last_retry or not target.manufacturer
            window_ms = max(self.reply_window_ms, PATIENT_WINDOW_MS if patient else 0)
        standard_ms = standard_window_ms(target.baud or self.baud)
        return max(window_ms, standard_ms, target.need("REPLY_WINDOW_MS")) + self.link.latency_ms

    async def _read_out(self, target: Target) -> list[bytes]:
        if target.application_reset or target.prepare:
            from umbus.read_options import prepare

            await prepare(self, target)
        frames = [await self._first_telegram(target)]
        while len(frames) < target.max_telegrams and more_records_follow(frames[-1], target.key):
            try:
                frame = await self.request_telegram(target, len(frames), frames[0])
            except BusError as error:
                if error.heard in (b"\xe5", self.ack):  # the promised telegram is empty
                    break
                raise
            if len(frame) in map(len, frames):
                from umbus.read_options import is_repeat

                if is_repeat(frame, frames, target.key):
                    break
            frames.append(frame)
        return frames

    async def _first_telegram(self, target: Target) -> bytes:
        try:
            return await self.request_telegram(target)
        except BusError as error:
            if error.heard or target.address != POINT_TO_POINT or target.manufacturer:
                raise
        # Silence point to point: it may be a Zenner that knows no other request than its own.
        frame = await self.request(target, REQ_UD2 & ~FCV, b"", is_telegram)
        target.manufacturer = manufacturer_of(secondary_address(frame))
        return frame


def as_target(meter: Target | int | str) -> Target:
    return meter if isinstance(meter, Target) else Target(meter)


def is_ack(frame: bytes) -> bool:
    return len(frame) == 1 and frame[0] == ACK


def is_telegram(frame: bytes) -> bool:
    return frame[0] == LONG and frame[_C_AT] & _NOT_ACD_OR_DFC == _RSP_UD


def id_bytes(number: int | str) -> bytes:
    """Returns an id or a fabrication number as it goes on the wire."""
    return bytes(reversed(bytes.fromhex(("00000000" + str(number))[-8:])))


def selection(secondary: str, fabrication_number: int | str | None = None) -> bytes:
    """Returns the payload that selects a secondary address, in which F is a wildcard."""
    payload = b"\x52" + id_bytes(secondary[:8]) + bytes.fromhex(secondary[8:] or "FFFFFFFF")
    if fabrication_number is None:
        return payload
    return payload + b"\x0c\x78" + id_bytes(fabrication_number)


def matches(mask: str, secondary: str) -> bool:
    """Tells whether a meter could have answered to `mask`."""
    if secondary.startswith(mask):
        return True
    return all(mask[at] in ("F", secondary[at]) for at in range(8)) and all(
        mask[at : at + 2] in ("", "FF", secondary[at : at + 2]) or secondary[8:] == "FFFFFFFF"
        for at in range(8, 16, 2)
    )


def manufacturer_of(address: int | str) -> str | None:
    """Returns the three letters in a secondary address, if it has them."""
    code = str(address)[8:12]
    return manufacturer_name(int(code[2:] + code[:2], 16)) if code not in ("", "FFFF") else None
