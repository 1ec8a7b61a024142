"""What the master does for some meters only: waking them, telling them what to send, asking for
further telegrams, and noticing a telegram that comes again. A plain read-out does not load this.
"""

from umbus import decode
from umbus.decoding.structure import walk
from umbus.errors import Error
from umbus.link import BusError, Link, bits_ms
from umbus.master import FCB, FCV, SND_NKE, SND_UD, Master, Target, is_ack
from umbus.records import records_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

    from umbus.master import Step

_PATIENT_SETTLE_MS = 2000  # what the slowest maker in master.TIMINGS needs

# A wake-up is written in pieces.
_PIECE_MS = 200
_PIECES = 11  # 2.2 s

# The makers' own CI fields. The standard's would reset the meter or change its baud rate.
_FIRST_CI = 0xA0
_LAST_CI = 0xB7
_MOST_REQUESTS = 8

_RECORDS_AT = {0x72: 19, 0x76: 19, 0x7A: 11}  # by CI field; a header's access number moves on
_BEHIND_CI = 7
# The units of present rates. A page with another total, date or number is never dropped.
_RATE_UNITS = "W MJ/h var VA m³/h kg/h °C K bar V A Hz"


async def wake_up(link: Link, baud: int) -> None:
    """Sends alternating bits for 2.2 s, and makes the next frame keep the pause after them."""
    await link.take(baud, 0, parity=False)
    # In pieces, since the whole does not fit a UART's buffer; one ahead, so there are no gaps.
    piece = b"\x55" * (baud * _PIECE_MS // 10000)
    link.line.write(piece)
    ends_ms = _PIECE_MS
    began = link.clock.ticks_ms()
    for _ in range(_PIECES - 1):
        link.line.write(piece)
        ends_ms = max(ends_ms, link.since_ms(began)) + _PIECE_MS
        await link.clock.sleep_ms(max(0, ends_ms - _PIECE_MS - link.since_ms(began)))
        link.line.read()  # the head sees its own light
    link.hold(ends_ms - link.since_ms(began) + bits_ms(66, baud))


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
    """Ends secondary addressing, with the rate, window and wake-up of the selected meter."""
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


def parse_requests(requests: object) -> list[str]:
    """Returns each CI field once, in upper case, or raises ValueError with what is allowed."""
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


def is_repeat(frame: bytes, frames: list[bytes], key: bytes | None) -> bool:
    """Tells whether the meter has started its pages again, or is stuck at one page."""
    at = _RECORDS_AT.get(frame[6], _BEHIND_CI)
    start, alike = frame[at:-2][:2], b""
    for page in frames:
        if len(page) == len(frame) and (key or page.startswith(start, at)):
            if page[at:-2] == frame[at:-2]:
                return True
            alike = page
    return bool(alike) and _is_measured_anew(frame, alike, key)


def _is_measured_anew(frame: bytes, earlier: bytes, key: bytes | None) -> bool:
    """Tells whether two pages differ in nothing but present rates, such as a power."""
    # Pages with other record headers are told apart without decoding, which needs their layouts.
    if _record_headers(frame, key) != _record_headers(earlier, key):
        return False
    try:
        page, other = decode(frame, key), decode(earlier, key)
    except Error:
        return False
    if page.error or page.keys != other.keys or page.manufacturer_data != other.manufacturer_data:
        return False
    for index, unit in enumerate(page.units):
        is_rate = unit in _RATE_UNITS.split() or page.keys[index].startswith(b"power_factor")
        if not (is_rate and page.current[index]):
            if page.json_value(index) != other.json_value(index):
                return False
    return True


def _record_headers(frame: bytes, key: bytes | None) -> list[bytes]:
    body = records_of(frame, key)
    return [body[start:data] for start, data, _ in walk(body)[0]]
