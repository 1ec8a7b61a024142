"""What a search has found so far, each meter once."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Awaitable, Callable, Sequence

    from umbus.found import Found
    from umbus.master import Master

_PAUSE_EVERY_MS = 3000


class Tally:
    """The results so far, and the caller's hooks."""

    def __init__(
        self,
        master: "Master",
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

    def add(self, meter: "Found") -> None:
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
        """Whether one more primary address that only acknowledges can be that of a meter which
        is listed by its id, having sent no telegram either."""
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


def _is_same(known: "Found", meter: "Found") -> bool:
    if known.secondary and meter.secondary:
        return known.secondary == meter.secondary
    # One that rations its telegrams has told its whole address only once.
    return known.address == meter.address or bool(known.id and known.id == meter.id)
