"""The questions that a search puts to the bus at one baud rate, and what the answers mean."""

from umbus.link import BusError, bits_ms, build_frame, standard_window_ms
from umbus.master import (
    FCB,
    PATIENT_WINDOW_MS,
    POINT_TO_POINT,
    REQ_UD2,
    SELECTED,
    SND_NKE,
    SND_UD,
    Master,
    is_ack,
    is_telegram,
    matches,
    secondary_address,
    selection,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

EVERYONE = "F" * 16
# What `ask` returns in place of a secondary address.
NOBODY = ""
GARBLED = "garbled"
NAMELESS = "nameless"  # acknowledges, but sends no telegram with a header

_NO_METER = "EEEEEEEE0000FEFE"
SLOWEST_MS = 2200  # the slowest meters reported from the field take 2 s
_SLOW_MS = 1250  # and the next slowest 1.1 s
_LAST_REPEATS_MS = (550, 550)  # a Zenner may need three repeats, each with this window
_MOST_STRAYS = 8  # colliding telegrams leave more bytes than this
_MOST_UNCLEAR_IN_A_ROW = 12
_MOST_MASKS_KEPT = 64
_SAMPLES = 12

# Offsets in a reply
_A_AT = 5
_CI_AT = 6
_ACCESS_NUMBER_AT = 15
_FIXED_ACCESS_NUMBER_AT = 11
_FIXED_STRUCTURE_SIZE = 25


class Prober:
    """Wherever a method takes `where`, that is a primary address or a mask with F as wildcard."""

    def __init__(self, master: Master, baud: int, thorough: bool) -> None:
        self.baud = baud
        self.attempts = master.attempts
        self.reply = b""  # to the last data request, valid or not
        self.delay_ms = 0  # of that reply or the acknowledgement before it, whichever is longer
        self.garbled = 0  # how many replies have been
        self.heard_late = False  # an acknowledgement has come that its address did not repeat
        self._master = master
        self._link = master.link
        self._calls = 2 if thorough else 1
        self.window_ms = max(master.reply_window_ms, PATIENT_WINDOW_MS if thorough else 0)
        self._data_window_ms = 0
        self._last_ack_ms = 0
        self._garbles_ack = False  # the converter makes another byte of E5
        self._unclear = 0
        self._occupied: dict[str, bool] = {}

    def window_for(self, delay_ms: int) -> int:
        """A reply window that suits a delay, or 0 if the standard's does."""
        usual_ms = standard_window_ms(self.baud) + bits_ms(22, self.baud) + self._link.latency_ms
        return max(PATIENT_WINDOW_MS, delay_ms * 5 // 4) if delay_ms > usual_ms else 0

    async def survey(self, where: int | str, patient: bool = True) -> bool:
        """Calls all meters at once, to learn how slow the slowest is. True if any is there."""
        for window_ms in (SLOWEST_MS if patient else _SLOW_MS, SLOWEST_MS) + _LAST_REPEATS_MS:
            if heard := await self._listen(_call(where), window_ms):
                break
        last_ack_ms = self._link.last_byte_ms if heard else 0
        if self.window_for(last_ack_ms):
            # One stray byte must not slow the whole search down.
            again = await self._listen(_call(where), SLOWEST_MS)
            last_ack_ms = min(last_ack_ms, self._link.last_byte_ms if again else 0)
        self._last_ack_ms = max(self._last_ack_ms, last_ack_ms)
        # The line's latency is part of what was measured; it is allowed once more for jitter.
        expected_ms = (
            last_ack_ms if heard else standard_window_ms(self.baud)
        ) + self._link.latency_ms
        self.window_ms = max(self.window_ms, expected_ms, self.window_for(last_ack_ms))
        if heard and not is_ack(heard):
            if await self._acknowledge(_NO_METER):
                # Stray bytes follow every frame. That is bearable if telegrams come through too.
                await self._check_bus()
                if not await self.ask(where):
                    raise _bus_fault()
            elif b"\xe5" not in heard:  # there are no strays, so it has come from meters
                self._garbles_ack = True
        return bool(heard)

    async def hears_straggler(self) -> bool:
        """Whether an acknowledgement of an earlier call is still to come."""
        heard = await self._listen(_call(_NO_METER), SLOWEST_MS)
        return self._is_ack(heard)

    def _is_ack(self, heard: bytes) -> bool:
        return is_ack(heard) or (self._garbles_ack and len(heard) == 1)

    async def is_occupied(self, mask: str) -> bool:
        """Whether any meter matches. Neighbours raise the same questions, so answers are kept."""
        if mask not in self._occupied:
            if len(self._occupied) >= _MOST_MASKS_KEPT:
                self._occupied.clear()
            self._occupied[mask] = await self.answers(mask)
        return self._occupied[mask]

    async def answers(self, mask: str, calls: int = 1) -> bool:
        heard = await self._acknowledge(mask, calls)
        return self._is_ack(heard) or bool(heard and await self.ask(mask))

    async def ask(self, where: int | str) -> str:
        """The secondary address in the reply from `where`, or NOBODY, GARBLED or NAMELESS."""
        name = await self._ask(where)
        self.garbled += name == GARBLED
        self._unclear = self._unclear + 1 if name in (GARBLED, NAMELESS) else 0
        if self._unclear > _MOST_UNCLEAR_IN_A_ROW:
            reply = self.reply
            await self._check_bus()
            self.reply = reply
        return name

    async def insist(self, where: int | str) -> str:
        """Like `ask`, where one meter is expected: noise and missed requests get retries."""
        name = NOBODY
        for _ in range(self.attempts):
            name = await self.ask(where) or name
            if name not in (NOBODY, GARBLED):
                break
        return name

    async def is_shared(self, name: str) -> bool:
        """Tells duplicates whose replies often add up to a valid one from one meter on a noisy
        line: noise spoils fewer replies, and leaves the access numbers of the rest in step."""
        readings = []
        for turn in range(_SAMPLES):
            answer = await self.ask(name)
            if answer == name:
                readings.append((turn, self.access_number()))
            elif answer != GARBLED:
                return False
        in_step = any(
            len({(number - step * turn) % 256 for turn, number in readings}) == 1
            for step in range(3)
        )
        return len(readings) < _SAMPLES // 3 or (len(readings) < _SAMPLES and not in_step)

    def access_number(self) -> int:
        """Of the last reply, which had a header."""
        is_fixed = len(self.reply) == _FIXED_STRUCTURE_SIZE and self.reply[_CI_AT] in (0x73, 0x77)
        return self.reply[_FIXED_ACCESS_NUMBER_AT if is_fixed else _ACCESS_NUMBER_AT]

    async def _ask(self, where: int | str) -> str:
        request = build_frame(REQ_UD2 | FCB, SELECTED if isinstance(where, str) else where)
        for attempt, window_ms in enumerate((self._data_window_ms, SLOWEST_MS) + _LAST_REPEATS_MS):
            heard = await self._acknowledge(where)
            if not heard:
                self.heard_late |= attempt == 1
                return NOBODY
            ack_ms = self._link.last_byte_ms
            telegrams: list[bytes] = []
            self.reply = await self._listen(request, window_ms, telegrams.append)
            if len(self.reply) > _MOST_STRAYS:
                data_ms = self._link.last_byte_ms - bits_ms(11 * len(self.reply), self.baud)
                self._data_window_ms = max(
                    self._data_window_ms, window_ms and self.window_for(data_ms)
                )
                self.delay_ms = max(ack_ms, data_ms)
                return self._name(where, telegrams)
            if not self._is_ack(heard):
                return NOBODY
            if self._is_ack(self.reply):
                break
            if attempt < 2:
                self._link.hold(SLOWEST_MS)  # the telegram may yet come
        return NAMELESS

    def _name(self, where: int | str, frames: list[bytes]) -> str:
        telegrams = [frame for frame in frames if is_telegram(frame)]
        if len(telegrams) != 1 or len(self.reply) - len(telegrams[0]) > _MOST_STRAYS:
            return GARBLED
        self.reply = telegrams[0]
        name = secondary_address(self.reply)
        if isinstance(where, int):
            is_asked = where in (self.reply[_A_AT], POINT_TO_POINT)
        else:
            is_asked = not name or matches(where, name)
        return (name or NAMELESS) if is_asked else GARBLED

    async def _acknowledge(self, where: int | str, calls: int = 1) -> bytes:
        """E5, or whatever else is heard after a selection or a SND_NKE."""
        heard, rest_ms = b"", self._master.rest_ms
        for _ in range(max(calls, self._calls)):
            try:
                heard = await self._link.exchange(
                    _call(where), is_ack, self.baud, self.window_ms, rest_ms
                )
                # Slower meters may be about to acknowledge too.
                self._link.hold(rest_ms + max(0, self._last_ack_ms - self._link.last_byte_ms))
            except BusError as error:
                heard = error.heard
                self._link.hold(0)  # here silence is an answer, not a failure to recover from
            if heard:
                break
        return heard

    async def _listen(
        self, request: bytes, window_ms: int, on_frame: "Callable[[bytes], object]" = len
    ) -> bytes:
        return await listen(
            self._master, request, self.baud, max(window_ms, self.window_ms), on_frame
        )

    async def _check_bus(self) -> None:
        self._unclear = 0
        if await self._ask(_NO_METER) and await self._ask(_NO_METER):
            raise _bus_fault()


async def listen(
    master: Master,
    request: bytes,
    baud: int,
    window_ms: int,
    on_frame: "Callable[[bytes], object]" = len,
) -> bytes:
    """Sends `request`, and returns all that a whole window brings: one meter may follow another."""

    def is_wanted(frame: bytes) -> bool:
        on_frame(frame)
        return False

    try:
        return await master.link.exchange(request, is_wanted, baud, window_ms, master.rest_ms)
    except BusError as error:
        return error.heard


def _call(where: int | str) -> bytes:
    if isinstance(where, str):
        return build_frame(SND_UD, SELECTED, selection(where))
    return build_frame(SND_NKE, where)


def _bus_fault() -> BusError:
    return BusError(
        "collision",
        "bus fault: even an address that no meter has is answered. Check the wiring, the "
        "converter's load and power supply, and that no second master is on the bus",
    )
