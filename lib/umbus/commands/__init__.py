"""Commands that every make of meter knows. A vendor's own are in its module of this package.

E5 only means "received", so a setting is read back. `meter` is a Target or an address; a Target
follows the meter to its new address or baud rate. A bad argument raises ValueError before any
frame is sent, a meter that does not do as told RefusedError, and a failed exchange BusError.
"""

from umbus import decode
from umbus.commands.base import RefusedError, identify, is_anyone_at, tell, time_type_f, variant
from umbus.link import BusError, build_frame
from umbus.master import (
    FCB,
    SND_NKE,
    SND_UD,
    Master,
    Target,
    as_target,
    id_bytes,
    is_ack,
    is_telegram,
    secondary_address,
    selection,
)
from umbus.read_options import settle

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.commands.base import Meter, Moment

__all__ = [
    "RefusedError",
    "application_reset",
    "broadcast",
    "request_alarm",
    "request_status",
    "send_user_data",
    "set_baud",
    "set_clock",
    "set_id",
    "set_primary_address",
    "set_secondary_address",
]

BAUD_RATES = (300, 600, 1200, 2400, 4800, 9600)  # in the order of their CI fields, from B8
_BROADCAST = 255
_REQ_UD1 = 0x5A
_REQ_SKE = 0x49
_RSP_SKE = 0x0B
_MOST_PAYLOAD_BYTES = 253
_CLOCK_TOLERANCE_MINUTES = 2


async def set_primary_address(master: Master, meter: "Meter", new: int) -> None:
    """Refuses an address at which another meter answers."""
    if not (isinstance(new, int) and 0 <= new <= 250):
        raise ValueError("a primary address is 0 to 250")
    target = as_target(meter)
    before = await identify(master, target)
    if new in (target.address, before and before[5]):
        return
    if await is_anyone_at(master, variant(target, new)):
        raise RefusedError(f"primary address {new} is taken: another meter answers there")
    await tell(master, target, b"\x51\x01\x7a" + bytes((new,)))
    await _expect_at(master, target, new, "primary address")
    if isinstance(target.address, int):
        target.address = new


async def set_id(master: Master, meter: "Meter", id: int | str) -> None:
    """Sets the 8 digits that begin the secondary address."""
    text = "%08d" % id if isinstance(id, int) else id
    if len(text) != 8 or text.strip("0123456789"):
        raise ValueError("an id is 8 decimal digits")
    await _rename(master, as_target(meter), text, b"\x51\x0c\x79" + id_bytes(text))


async def set_secondary_address(master: Master, meter: "Meter", new: str) -> None:
    """Sets id, manufacturer, version and medium, given as 16 characters."""
    if len(new) != 16 or new[:8].strip("0123456789") or new.upper().strip("0123456789ABCDEF"):
        raise ValueError("a whole secondary address is 8 decimal digits, then 8 of hex")
    await _rename(master, as_target(meter), new.upper(), b"\x51\x07\x79" + selection(new)[1:])


async def set_clock(
    master: Master, meter: "Meter", moment: "Moment", with_action: bool = False
) -> bool:
    """Sets the local (year, month, day, hour, minute). False if the meter shows no clock.

    `with_action` sends VIF ED 00 in place of 6D: Landis+Gyr's other form.
    """
    payload = (b"\x51\x04\xed\x00" if with_action else b"\x51\x04\x6d") + time_type_f(moment)
    target = as_target(meter)
    await identify(master, target)
    await tell(master, target, payload)
    shown = await _read_clock(master, target)
    if shown and not _shows(shown, moment):
        raise RefusedError.ignored("clock, which shows " + shown)
    return bool(shown)


async def set_baud(master: Master, meter: "Meter", baud: int) -> None:
    """Switches the meter and reads it at the new rate; failing that, switches it back."""
    if baud not in BAUD_RATES:
        raise ValueError("a baud rate is 300, 600, 1200, 2400, 4800 or 9600")
    target = as_target(meter)
    old_baud = target.baud or master.baud
    await identify(master, target)
    await tell(master, target, _baud_command(baud))
    switched = variant(target, baud=baud)
    try:
        await identify(master, switched)
        target.baud = baud
        return
    except BusError:
        pass
    try:
        # It may hear us although we cannot hear it. A selection has lasted through the attempts.
        await master.request(switched, SND_UD | FCB, _baud_command(old_baud), is_ack)
    except BusError:
        pass
    try:
        await identify(master, target)
    except BusError:
        raise RefusedError(
            f"the meter answers at neither {baud} nor {old_baud} baud; "
            "most meters return to the old rate within 10 minutes"
        )
    raise RefusedError(f"the meter does not answer at {baud} baud, and stays at {old_baud}")


async def application_reset(master: Master, meter: "Meter", subcode: int | None = None) -> None:
    """Returns the meter to its usual telegram, or with a subcode chooses another."""
    if subcode is not None and not 0 <= subcode <= 255:
        raise ValueError("a subcode is 0 to 255")
    await send_user_data(master, meter, b"\x50" if subcode is None else bytes((0x50, subcode)))


async def send_user_data(
    master: Master, meter: "Meter", payload: bytes, control: int = SND_UD | FCB
) -> bytes:
    """Sends any SND_UD, given from its CI field on. Returns E5, or a telegram in its place."""
    _check_size(payload, 1)
    target = as_target(meter)
    await master.rewind(target)
    reply = await master.request(target, control, payload, _is_ack_or_telegram)
    settle(master, target)
    return reply


async def broadcast(master: Master, payload: bytes = b"") -> None:
    """Resets every meter's link, then sends them all the SND_UD, if one is given. None answers."""
    _check_size(payload, 0)
    frames = [build_frame(SND_NKE, _BROADCAST), build_frame(SND_UD | FCB, _BROADCAST, payload)]
    for frame in frames if payload else frames[:1]:
        try:
            await master.link.exchange(
                frame, lambda _: False, master.baud, master.reply_window_ms, master.rest_ms
            )
        except BusError:
            pass


async def request_alarm(master: Master, meter: "Meter") -> bytes:
    """REQ_UD1: E5 if there is no alarm, else the alarm's telegram."""
    target = as_target(meter)
    await master.rewind(target)
    return await master.request(target, _REQ_UD1 | FCB, b"", _is_ack_or_telegram)


async def request_status(master: Master, meter: "Meter") -> bytes:
    """REQ_SKE: the RSP_SKE frame."""
    target = as_target(meter)
    await master.rewind(target)
    return await master.request(
        target, _REQ_SKE, b"", lambda frame: len(frame) == 5 and frame[1] & 0xCF == _RSP_SKE
    )


def _is_ack_or_telegram(frame: bytes) -> bool:
    return is_ack(frame) or is_telegram(frame)


def _check_size(payload: bytes, least: int) -> None:
    if not least <= len(payload) <= _MOST_PAYLOAD_BYTES:
        raise ValueError("a SND_UD holds its CI field and up to 252 bytes")


def _baud_command(baud: int) -> bytes:
    return bytes((0xB8 + BAUD_RATES.index(baud),))


async def _rename(master: Master, target: Target, new: str, payload: bytes) -> None:
    old = secondary_address(await identify(master, target))
    new += old[len(new) :]
    if target.manufacturer == "DFS":
        new = new[:12] + old[12:14] + new[14:]  # its version is fixed
    if new == old:
        return
    if await is_anyone_at(master, variant(target, new)):
        raise RefusedError(f"secondary address {new} is taken: another meter answers to it")
    await tell(master, target, payload)
    address = target.address if isinstance(target.address, int) else new
    frame = await _expect_at(master, target, address, "secondary address")
    if secondary_address(frame) not in ("", new) and old:
        raise RefusedError.ignored("secondary address")
    target.address = address


async def _expect_at(master: Master, target: Target, address: int | str, setting: str) -> bytes:
    """The meter's first telegram at its new address."""
    try:
        return await identify(master, variant(target, address))
    except BusError as error:
        if error.kind != "silence" or address == target.address:
            raise
    await identify(master, target)
    raise RefusedError.ignored(setting)


async def _read_clock(master: Master, target: Target) -> str:
    reader = variant(target)
    if target.manufacturer == "ZR_":  # only its maximum list has the clock
        from umbus.commands.zenner import MAXIMUM_LIST

        reader.prepare = (MAXIMUM_LIST,)
    try:
        frames = await master.read(reader)
    except BusError as error:
        if error.kind != "application_error":
            raise
        return ""
    for frame in frames:
        for record in decode(frame, target.key).records:
            if record.key == "date_time":
                return record.value_text() or "no valid time"
    return ""


def _shows(shown: str, moment: "Moment") -> bool:
    hour, minute = moment[3:5]
    for late in range(_CLOCK_TOLERANCE_MINUTES + 1):
        days, minutes = divmod(hour * 60 + minute + late, 24 * 60)
        if shown[11:16] == "%02d:%02d" % divmod(minutes, 60):
            return bool(days) or shown[:10] == "%04d-%02d-%02d" % tuple(moment[:3])
    return False
