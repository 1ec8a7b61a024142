"""Why a meter gave no usable reply: what was heard, and what to try."""

from umbus.commands.base import variant
from umbus.link import BusError, build_frame
from umbus.master import PATIENT_WINDOW_MS, POINT_TO_POINT, SND_NKE, Master, Target, is_ack
from umbus.search import SLOWEST_MS, listen

_CALL_ALL = build_frame(SND_NKE, POINT_TO_POINT)
_MOST_BYTES_SHOWN = 24
_OTHER_RATES = (2400, 9600, 300, 4800, 1200)
_SEVERAL_METERS = "if several meters share this address, `umbus scan --secondary` tells them apart"
_NOISE = "if it is the only one, check the baud rate, the wiring and the converter's load"
_LATE = "a slow meter may be answering an earlier request: try --reply-window 2000"
_SLOW_DATA = "or it is slow to gather its data: try --reply-window 2000"
_ADVICE = {
    "collision": (_SEVERAL_METERS, _NOISE),
    "checksum": (_SEVERAL_METERS, _NOISE),
    "cut_short": (
        "the bus voltage may collapse while the meter sends: check the converter's load",
        "a gateway or a USB converter may hold bytes back: try --reply-window 2000",
    ),
    "wrong_meter": (
        _LATE,
        _SEVERAL_METERS,
    ),
    "application_error": (
        "the bus works; try again later, or after `umbus set --application-reset`",
    ),
}
_REQUEST = "the meter's usual telegram has come; try without this --request"
RATIONED = (
    "a battery meter may give only one read-out in some minutes: wait, and in config.json give it "
    'a "min_gap_s"'
)
DEAD_BUS = (
    "measure the bus: a master holds it at 24 to 42 V. Some boards need a pin to switch it on",
    "a slave board (TSS721, M-Bus Slave Click) cannot drive a bus: it takes a master board",
    "an optical head may need --wake-up or --wake-up-zeros",
)


async def explain(master: Master, target: Target, error: BusError, fixed_rate: bool) -> str:
    """Several lines. After silence it calls all meters at once, to see whether the bus is alive."""
    if str(error).startswith("request "):
        lines = [_REQUEST]
    elif error.kind == "silence":
        lines = ["heard only our own echo" if error.echoed else "heard nothing"]
        lines += await _after_silence(master, target, fixed_rate)
    else:
        shown = error.heard[:_MOST_BYTES_SHOWN].hex(" ").upper()
        more = f" … ({len(error.heard)} bytes)" if len(error.heard) > _MOST_BYTES_SHOWN else ""
        lines = [f"heard {shown}{more}"] * bool(shown) + list(_ADVICE[error.kind])
        lines += [_LATE] * is_ack(error.heard)
    return "\n  ".join([f"meter {target.address}: {error}", *lines])


async def _acknowledges(master: Master, target: Target) -> bool:
    probe = variant(target)
    probe.attempts = 1
    try:
        return await master.rewind(probe)
    except BusError:
        return False


async def _after_silence(master: Master, target: Target, fixed_rate: bool) -> list[str]:
    baud = target.baud or master.baud
    if await listen(master, _CALL_ALL, baud, SLOWEST_MS):
        delay_ms = master.link.last_byte_ms
        if delay_ms > max(master.reply_window_ms, PATIENT_WINDOW_MS):
            window_ms = -(-delay_ms * 5 // 400) * 100
            return [f"a meter answers after {delay_ms} ms: try --reply-window {window_ms}"]
        if await _acknowledges(master, target):
            return ["it acknowledges, but sends no telegram", RATIONED, _SLOW_DATA]
        return [
            f"some meter does answer at {baud} baud: `umbus scan` shows the addresses in use",
            "this one may be at another baud rate, or not be connected",
        ]
    if fixed_rate:
        return [
            "the gateway's own set-up decides the baud rate: check that it has the meter's, 8E1",
            *DEAD_BUS,
        ]
    for other in _OTHER_RATES:
        if other != baud and await listen(master, _CALL_ALL, other, 0):
            return [f"a meter answers at another baud rate: try --baud {other}"]
    return ["no meter answers at any common baud rate", *DEAD_BUS]
