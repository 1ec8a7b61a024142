"""Telling a meter something before or after it is read. A plain read-out does not load this."""

from umbus.link import BusError
from umbus.master import FCB, FCV, SND_NKE, SND_UD, Master, Target, is_ack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

    from umbus.master import Step

_PATIENT_SETTLE_MS = 2000  # what the slowest meter with a profile needs


async def prepare(master: Master, target: Target) -> None:
    reset = [(SND_UD, b"\x50", True)] if target.application_reset else []
    await send_steps(master, target, reset + list(target.prepare))


async def send_steps(master: Master, target: Target, steps: "Sequence[Step]") -> None:
    """Sends SND_UDs after a rewind, and leaves the meter ready for a request with FCB set."""
    steps = list(steps)
    # Old meters count SND_UD and REQ_UD2 apart, new ones together; an even number of SND_UDs
    # suits both. A rewind would too, but it makes some meters forget what they were told.
    counted = [step for step in steps if step[0] & FCV]
    if len(counted) % 2:
        steps.append(counted[-1])
    fcb = FCB
    for control, payload, is_stored in steps:
        if control & FCV:
            control |= fcb
            fcb ^= FCB
        await master.request(target, control, payload, is_ack)
        if is_stored:
            settle(master, target)


async def deselect(master: Master, target: Target) -> None:
    """Like `master.deselect`, with the rate, window and wake-up of the meter that was selected."""
    anyone = Target("F" * 8, target.baud, target.reply_window_ms, 1, wake_up=target.wake_up)
    anyone.manufacturer = target.manufacturer
    try:
        await master.request(anyone, SND_NKE, b"", is_ack)
    except BusError:
        pass


def settle(master: Master, target: Target) -> None:
    """Leaves the meter the time it needs to store a setting."""
    if settle_ms := target.need("SETTLE_MS") if target.manufacturer else _PATIENT_SETTLE_MS:
        master.link.hold(settle_ms)
