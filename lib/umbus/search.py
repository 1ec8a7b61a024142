"""Finds the meters on a bus. docs/bus.md explains the method.

Colliding replies are ANDed, and may add up to a valid telegram. So the meter that a reply names
may not exist, and others may hide behind it: those whose address has all of its bits, and more.
"""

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
    manufacturer_of,
    matches,
    secondary_address,
    selection,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Awaitable, Callable, Iterable, Iterator, Sequence

__all__ = ["Found", "search"]

# Places in a mask, in the order in which they are tried. The meters of one delivery differ in
# their last digits only, so the tens come first. The places from 8 on hold a whole byte.
_TENS, _UNITS, _HUNDREDS, _MEDIUM = 6, 7, 5, 14
_LAST_PLACES = (4, 3, 2, 1, 0, _MEDIUM, 12, 10, 8)
_PLACES = (_TENS, _UNITS, _HUNDREDS) + _LAST_PLACES
_PLACES_IF_CROWDED = (_HUNDREDS, _UNITS) + _LAST_PLACES  # after the tens
_DECIMAL = "0123456789"
_LETTERS = "ABCDE"
_DEFINED_MEDIA = 0x39
_PRIMARY_ADDRESSES = 251
_PAUSE_EVERY_MS = 3000

EVERYONE = "F" * 16
# What `Prober.ask` returns in place of a secondary address.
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


class Found:
    """Who a meter is and how to reach it. What its replies do not tell is None.

    `duplicate` marks an address that several meters share, so that none can be read by it.
    `rationed` marks a meter that has gone on acknowledging, but has refused a telegram.
    """

    # Defaults live on the class and the rest is derived: a board may hold 250 of these.
    duplicate = rationed = False
    wake_up: bool | str = False
    reply_window_ms = 0
    reached_at: int | str | None = None  # if not at `secondary`

    def __init__(self, secondary: str | None, primary: int | None, baud: int) -> None:
        self.secondary = secondary
        self.primary = primary
        self.baud = baud

    @property
    def address(self) -> int | str:
        """Returns the address at which the meter has answered."""
        return (self.secondary or "") if self.reached_at is None else self.reached_at

    @property
    def id(self) -> str | None:
        name = self.secondary or self.reached_at
        return name[:8] if isinstance(name, str) else None

    @property
    def manufacturer(self) -> str | None:
        return manufacturer_of(self.secondary or "")

    @property
    def version(self) -> int | None:
        return self._byte(12)

    @property
    def medium(self) -> str | None:
        from umbus.models import medium_name  # only now: a search itself needs no names

        code = self._byte(14)
        return None if code is None else medium_name(code)

    def config_entry(self) -> dict:
        """Returns the meter's entry for `meters` in config.json."""
        entry: dict = {"address": self.address, "baud": self.baud}
        if self.reply_window_ms:
            entry["reply_window_ms"] = self.reply_window_ms
        if self.wake_up:
            entry["wake_up"] = self.wake_up
        return entry

    def _byte(self, at: int) -> int | None:
        text = (self.secondary or "")[at : at + 2]
        return None if text in ("", "FF") else int(text, 16)


class Tally:
    """The results so far, and the caller's hooks."""

    def __init__(
        self,
        master: Master,
        stages: int,
        known: "Sequence[Found]",
        on_found: "Callable[[Found], object] | None",
        on_progress: "Callable[[int], object] | None",
        pause: "Callable[[], Awaitable[object]] | None",
    ) -> None:
        self.found: list[Found] = list(known)
        self._mute_addresses = 0
        self._link = master.link
        self._stages, self._stage, self._permille = stages, 0, 0
        self._on_found, self._on_progress, self._pause = on_found, on_progress, pause
        self._paused_at = self._link.clock.ticks_ms()

    def add(self, meter: Found) -> None:
        for known in self.found:
            if _is_same(known, meter):
                known.secondary = known.secondary or meter.secondary
                if known.primary is None:
                    known.primary = meter.primary
                return
        self.found.append(meter)
        if self._on_found:
            self._on_found(meter)

    def explains_mute_address(self) -> bool:
        """Tells whether one more primary address that only acknowledges may be a listed meter's.

        That is a meter which is listed by its id alone, because it has sent no telegram either.
        """
        self._mute_addresses += 1
        return self._mute_addresses <= sum(
            meter.rationed and meter.primary is None and not meter.secondary for meter in self.found
        )

    def progress(self, permille_of_stage: int) -> None:
        permille = (1000 * self._stage + permille_of_stage) // self._stages
        if permille > self._permille and self._on_progress:
            self._permille = permille
            self._on_progress(permille)

    def end_stage(self) -> None:
        self._stage += 1
        self._mute_addresses = 0
        self.progress(0)

    async def breathe(self) -> None:
        if self._pause and self._link.since_ms(self._paused_at) >= _PAUSE_EVERY_MS:
            await self._pause()
            self._paused_at = self._link.clock.ticks_ms()


def _is_same(known: Found, meter: Found) -> bool:
    if known.secondary and meter.secondary:
        return known.secondary == meter.secondary
    # One that rations its telegrams has told its whole address only once.
    return known.address == meter.address or bool(known.id and known.id == meter.id)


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
        """Returns a reply window that suits a delay, or 0 if the standard's window does."""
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
        """Tells whether a late acknowledgement of an earlier call arrives."""
        heard = await self._listen(_call(_NO_METER), SLOWEST_MS)
        return self._is_ack(heard)

    def _is_ack(self, heard: bytes) -> bool:
        return is_ack(heard) or (self._garbles_ack and len(heard) == 1)

    async def is_occupied(self, mask: str) -> bool:
        """Tells whether any meter matches. Answers are kept, as the same masks recur."""
        if mask not in self._occupied:
            if len(self._occupied) >= _MOST_MASKS_KEPT:
                self._occupied.clear()
            self._occupied[mask] = await self.answers(mask)
        return self._occupied[mask]

    async def answers(self, mask: str, calls: int = 1) -> bool:
        heard = await self._acknowledge(mask, calls)
        return self._is_ack(heard) or bool(heard and await self.ask(mask))

    async def ask(self, where: int | str) -> str:
        """Returns the secondary address of `where`'s reply, or NOBODY, GARBLED or NAMELESS."""
        name = await self._ask(where)
        self.garbled += name == GARBLED
        self._unclear = self._unclear + 1 if name in (GARBLED, NAMELESS) else 0
        if self._unclear > _MOST_UNCLEAR_IN_A_ROW:
            reply = self.reply
            await self._check_bus()
            self.reply = reply
        return name

    async def insist(self, where: int | str) -> str:
        """Asks as `ask` does, but tries again after noise or silence, since a meter is expected."""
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
        """Returns the access number of the last reply, which must have had a header."""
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
        """Sends a selection or a SND_NKE, and returns E5 or whatever else is heard."""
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


async def search(
    master: Master,
    primary: bool = True,
    secondary: bool = True,
    bauds: "Sequence[int] | None" = None,
    thorough: bool = False,
    on_found: "Callable[[Found], object] | None" = None,
    on_progress: "Callable[[int], object] | None" = None,
    pause: "Callable[[], Awaitable[object]] | None" = None,
    known: "Sequence[Found]" = (),
    patient: bool = False,
) -> list[Found]:
    """Returns every meter on the bus, once. Raises BusError if the bus is faulty.

    `on_progress` gets permille. `pause` is awaited every few seconds and may use the master.
    `known` is the result of a search that this one continues. `patient` makes a secondary search
    on its own wait for the slowest meters, as the others do.
    """
    bauds = bauds or (master.baud,)
    tally = Tally(master, len(bauds) * (primary + secondary), known, on_found, on_progress, pause)
    for baud in bauds:
        scan = _Scan(Prober(master, baud, thorough), tally, thorough)
        if secondary:
            await scan.by_secondary_address(patient or primary or thorough)
            tally.end_stage()
        if primary:
            # Where several rates are tried, one at which nothing stirs is not worth minutes.
            if await scan.prober.survey(POINT_TO_POINT) or scan.hits or thorough or len(bauds) == 1:
                await scan.by_primary_address()
            tally.end_stage()
        await master.deselect(baud)
    return tally.found


class _Branch:
    """A mask that has to be narrowed at the first of `places`, and how far that has come."""

    def __init__(self, mask: str, places: "Sequence[int]", name: str, hits: int) -> None:
        self.mask = mask
        self.places = places
        self.name = name  # what asking the mask gave
        self.hits_before = hits
        self.is_mute = False  # the mask was acknowledged, and gave no telegram
        self.answered: list[str] = []
        self.tried = 0
        self.values: Iterator[str] = iter(())


class _Scan:
    """The search at one baud rate."""

    def __init__(self, prober: Prober, tally: Tally, thorough: bool) -> None:
        self.prober = prober
        self.hits = 0  # meters met, counting those known from another rate and duplicates twice
        self._tally = tally
        self._thorough = thorough
        self._met_equal_ids = False
        self._searched = False
        self._is_rationed = False  # the meter last described has refused a further telegram

    async def by_primary_address(self) -> None:
        for address in range(_PRIMARY_ADDRESSES):
            self._tally.progress(1000 * address // _PRIMARY_ADDRESSES)
            self.prober.heard_late = False
            await self._try_primary(address)
            if self.prober.heard_late:
                await self._try_slowly(address)
        if await self.prober.hears_straggler():
            await self._try_slowly(_PRIMARY_ADDRESSES - 1)

    async def _try_primary(self, address: int) -> None:
        await self._tally.breathe()
        if not self._is_known(address) and (name := await self.prober.ask(address)):
            await self._examine_primary(address, name)

    async def _try_slowly(self, last: int) -> None:
        """Goes back for a slow meter that has ignored the call to all, and so was not awaited."""
        prober = self.prober
        usual_ms, prober.window_ms = prober.window_ms, max(prober.window_ms, SLOWEST_MS)
        for address in range(
            max(0, last - SLOWEST_MS // standard_window_ms(prober.baud)), last + 1
        ):
            await self._try_primary(address)
        prober.window_ms = usual_ms

    async def by_secondary_address(self, patient: bool = True) -> None:
        self._searched = True
        name = NAMELESS if await self.prober.survey(EVERYONE, patient) else ""
        stack = [await self._branch(EVERYONE, _PLACES, name)]
        while stack:
            await self._tally.breathe()
            branch = stack[-1]
            try:
                value = next(branch.values)
            except StopIteration:
                self._close(stack.pop())
                continue
            branch.tried += 1
            self._tally.progress(
                sum(min(at.tried - 1, 9) * n for at, n in zip(stack, (100, 10, 1)))
            )
            mask, places = _put(branch.mask, branch.places[0], value), branch.places[1:]
            if len(stack) == 1 and self.hits > 10 * branch.tried - 10:
                places = _PLACES_IF_CROWDED
            if branch.is_mute and places[0] < 8:  # acknowledgements alone lead to a whole id
                if await self.prober.answers(mask):
                    branch.answered.append(value)
                    stack.append(await self._branch(mask, places, NAMELESS, is_mute=True))
            elif name := await self.prober.ask(mask):
                branch.answered.append(value)
                if deeper := await self._examine(mask, places, name):
                    stack.append(deeper)

    async def _examine(self, mask: str, places: "Sequence[int]", name: str) -> _Branch | None:
        """Notes the one meter that answered to `mask`, or returns the branch to search on."""
        if name == GARBLED and (not places or places[0] >= 8):
            name = await self.prober.insist(mask)  # what follows takes too long to be for noise
        meter = self._describe(name)
        if meter.secondary and await self._is_alone(mask, name):
            meter.rationed = self._is_rationed
            self._note(meter)
        elif name and places and not (places[0] >= 8 and (name == NAMELESS or "F" in mask[:8])):
            return await self._branch(mask, places, name, meter.rationed)
        elif name:
            self._note_unresolved(mask, name, meter)
        return None

    def _close(self, branch: _Branch) -> None:
        if branch.places[0] >= 8 and self.hits == branch.hits_before:
            self._note_unresolved(branch.mask, branch.name, Found(None, None, self.prober.baud))

    def _note_unresolved(self, mask: str, name: str, meter: Found) -> None:
        """Notes a whole id that answers, but cannot be narrowed to one confirmed meter."""
        if "F" not in mask[:8]:
            meter.secondary = {GARBLED: mask, NAMELESS: None}.get(name, name)
            meter.reached_at = mask[:8] if mask[8:] == EVERYONE[8:] else mask
            meter.duplicate = name in (GARBLED, mask)
            self._note(meter)

    async def _examine_primary(self, address: int, name: str) -> None:
        if name == GARBLED and not (name := await self.prober.insist(address)):
            return
        meter = self._describe(name)
        meter.primary = meter.reached_at = address
        if meter.rationed and self._tally.explains_mute_address():
            return
        if not meter.secondary:
            meter.duplicate = name == GARBLED
        elif await self._counts_alone(address, name) is False:
            if await self.prober.answers(name):
                meter.duplicate = True
            else:
                # Either it has no secondary addressing, or a collision has made it up.
                if not self._searched:
                    await self.by_secondary_address()
                if self._is_known(address):
                    return
                for _ in range(self.prober.attempts):
                    meter.duplicate |= await self.prober.insist(address) not in (name, NAMELESS)
        meter.rationed |= self._is_rationed
        if meter.duplicate:
            meter.secondary = None
        self._note(meter)

    def _is_known(self, primary: int) -> bool:
        baud = self.prober.baud
        return any(meter.primary == primary and meter.baud == baud for meter in self._tally.found)

    def _describe(self, name: str) -> Found:
        """Returns the meter that the last reply names."""
        reply = self.prober.reply
        has_primary = name != GARBLED and len(reply) > 8 and reply[5] < _PRIMARY_ADDRESSES
        secondary = None if name in (GARBLED, NAMELESS) else name
        meter = Found(secondary, reply[5] if has_primary else None, self.prober.baud)
        self._is_rationed = False
        if name == NAMELESS and len(reply) <= 8:
            meter.rationed = True
        elif window_ms := self.prober.window_for(self.prober.delay_ms):
            meter.reply_window_ms = window_ms
        return meter

    def _note(self, meter: Found) -> None:
        self.hits += 1 + meter.duplicate
        self._tally.add(meter)

    async def _is_alone(self, mask: str, name: str) -> bool:
        """Tells whether the meter in the last reply exists, and is all that `mask` selects."""
        places: Iterable[int] = range(8)
        garbled_before = self.prober.garbled
        if self._is_of_known_delivery(name) and not (self._thorough or self._met_equal_ids):
            # Its neighbours need the same probes, which makes them cheaper than reading again.
            if not await self.prober.answers(name, self.prober.attempts):
                return False
        else:
            alone = await self._counts_alone(mask, name)
            if alone is False:
                return False
            if alone and not self._thorough:
                places = (_TENS, _UNITS)
        # A collision that outlasts four digits, or one at the meter's own address, is suspect.
        suspect = mask[:8].count("F") <= 3 or self.prober.garbled > garbled_before
        if suspect and await self.prober.is_shared(name):
            return False
        return not await self._hides_another(mask, name, places)

    def _is_of_known_delivery(self, name: str) -> bool:
        return any(
            (other := meter.secondary or "")[:5] == name[:5] and other[8:] == name[8:]
            for meter in self._tally.found
        )

    async def _counts_alone(self, where: int | str, name: str) -> bool | None:
        """Reads the meter by its own address, which moves its access number ahead of a hidden
        meter's, then reads `where` again. None if its access numbers tell nothing."""
        numbers = [self.prober.access_number()]
        for address in (name, where, name, name):
            answer = await (self.prober.insist if address is name else self.prober.ask)(address)
            if answer not in (name, NAMELESS) and address is not name:
                answer = await self.prober.insist(address)
            if answer == NAMELESS:  # it is there, and spares its battery
                self._is_rationed = True
                return None
            if answer != name:
                return False
            numbers.append(self.prober.access_number())
            # A 0 has no bit that a hidden meter could clear.
            if len(numbers) == 3 and numbers[0] + 2 == numbers[1] + 1 == numbers[2]:
                return True
            if len(numbers) == 3 and numbers[0] == numbers[1] == numbers[2]:
                return None
        counts = numbers[3] + 1 == numbers[4]
        in_step = all((numbers[at + 1] - numbers[at]) % 256 == 1 for at in range(4))
        return False if counts and not in_step else None

    async def _hides_another(self, mask: str, name: str, places: "Iterable[int]") -> bool:
        """Probes for each id that could hide behind `name`, by the first digit that differs."""
        for place in places:
            own = int(name[place], 16)
            for digit in await self._digits(place) if mask[place] == "F" else "":
                if digit != name[place] and int(digit, 16) & own == own:
                    await self._tally.breathe()
                    if await self._starts_with(mask, name[:place] + digit):
                        return True
        return False

    async def _starts_with(self, mask: str, start: str) -> bool:
        """Tells whether an id under `mask` starts so. It tries wider masks first, which recur."""
        for kept in (0, _UNITS, len(mask)):
            if not await self.prober.is_occupied(_put(_put(EVERYONE, 0, mask[:kept]), 0, start)):
                return False
        return True

    async def _digits(self, place: int) -> str:
        """Gives the digits to try: 0 to 9, and in the first places any of A to E in use."""
        if self._thorough:
            return _DECIMAL + _LETTERS
        digits = _DECIMAL
        for letter in _LETTERS if place in (_TENS, _UNITS) else "":
            if await self.prober.is_occupied(_put(EVERYONE, place, letter)):
                digits += letter
        return digits

    async def _branch(
        self, mask: str, places: "Sequence[int]", name: str, is_mute: bool = False
    ) -> _Branch:
        branch = _Branch(mask, places, name, self.hits)
        branch.is_mute = is_mute
        if places[0] < 8:
            branch.values = self._digit_values(branch, await self._digits(places[0]))
        else:
            self._met_equal_ids = True
            branch.values = self._byte_values(branch, self.prober.reply)
        return branch

    def _is_explained(self, branch: _Branch) -> bool:
        return self.hits - branch.hits_before >= {"": 0, NAMELESS: 1}.get(branch.name, 2)

    def _digit_values(self, branch: _Branch, digits: str) -> "Iterator[str]":
        yield from digits
        if not self._is_explained(branch):  # a meter has missed its selection, perhaps
            yield from (digit for digit in _DECIMAL + _LETTERS if digit not in branch.answered)
        if branch.name and not branch.answered:
            yield "F"  # an id with an F can only be told by its other digits

    def _byte_values(self, branch: _Branch, reply: bytes) -> "Iterator[str]":
        """Gives the values to try, the likely ones first, since 255 probes take over a minute."""
        place = branch.places[0]
        # Replies that began together leave the AND of their headers.
        readable = len(reply) > 14 and reply[0] == reply[3] == 0x68 and reply[6] == 0x72
        heard = reply[7 + place // 2] if readable else 0

        def rank(value: int) -> int:
            if value & heard != heard:
                return 2
            return int(value != heard and not (place == _MEDIUM and value < _DEFINED_MEDIA))

        for turn in range(3):
            if self._thorough or not self._is_explained(branch):
                yield from (f"{value:02X}" for value in range(255) if rank(value) == turn)


def _put(mask: str, place: int, value: str) -> str:
    return mask[:place] + value + mask[place + len(value) :]
