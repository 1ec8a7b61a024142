"""Telegrams that a meter sends only for a SND_UD of its maker's, in place of E5."""

from umbus.link import BusError
from umbus.master import Master, Target

__all__ = ["parse_requests"]

# The makers' own CI fields. The standard's would reset the meter or change its baud rate.
_FIRST_CI = 0xA0
_LAST_CI = 0xB7
_MOST_REQUESTS = 8


def parse_requests(requests: object) -> list[str]:
    """Each CI field once, as two upper-case digits. Raises ValueError with what is allowed."""
    codes: list[int] = []
    if isinstance(requests, (list, tuple)) and len(requests) <= _MOST_REQUESTS:
        for text in requests:
            try:
                code = int(text.strip(), 16) if isinstance(text, str) else 0
            except ValueError:
                break
            if not _FIRST_CI <= code <= _LAST_CI:
                break
            if code not in codes:
                codes.append(code)
        else:
            return ["%02X" % code for code in codes]
    raise ValueError('requests are up to 8 CI fields in hex from A0 to B7, such as ["B1"]')


async def add_requested(master: Master, target: Target, frames: list[bytes]) -> None:
    """Appends a telegram for each of the target's requests."""
    turn = 0  # an odd one gives C = 53, as the makers print it
    for code in parse_requests(target.requests):
        # A meter that counts the FCB otherwise repeats an answer; the next frame then suits it.
        for is_last in (False, True):
            turn += 1
            try:
                frame = await master.request_telegram(target, turn, frames[0], bytes.fromhex(code))
            except BusError as error:
                if not is_last and error.heard in (b"\xe5", master.ack):
                    continue
                raise BusError(error.kind, f"request {code}: {error}", error.heard, error.echoed)
            if frame not in frames:
                frames.append(frame)
                break
