"""What the commands of all vendors are made of."""

from umbus.decoding.values import days_in
from umbus.errors import Error
from umbus.link import BusError
from umbus.master import FCB, SND_NKE, SND_UD, Master, Target, is_ack, selection
from umbus.read_options import settle

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

    Meter = Target | int | str
    Moment = Sequence[int]  # year, month, day, hour, minute


class RefusedError(Error):
    """The command was not carried out, although the bus works."""

    @classmethod
    def ignored(cls, setting: str) -> "RefusedError":
        return cls(
            f"the meter has not changed its {setting}; "
            "it may be locked, need its service mode, or not know the command"
        )


def variant(target: Target, address: int | str | None = None, baud: int | None = None) -> Target:
    """The same meter with no preparation, and at another address or rate if given."""
    return Target(
        target.address if address is None else address,
        baud or target.baud,
        target.reply_window_ms,
        target.attempts,
        target.max_telegrams,
        target.wake_up,
        fabrication_number=target.fabrication_number,
        manufacturer=target.manufacturer,
        key=target.key,
    )


async def identify(master: Master, target: Target) -> bytes:
    """The meter's first telegram; empty if it has no data to give.

    Reading before writing tells the maker, and keeps a setting from reaching several meters.
    """
    reader = variant(target)
    reader.max_telegrams = 1
    try:
        return (await master.read(reader))[0]
    except BusError as error:
        if error.kind != "application_error":
            raise
        return b""
    finally:
        target.manufacturer = reader.manufacturer


async def identify_as(master: Master, target: Target, manufacturer: str, name: str) -> bytes:
    """Like `identify`, but refuses another make: one vendor's command may harm another's meter."""
    frame = await identify(master, target)
    if target.manufacturer not in (manufacturer, None):
        raise RefusedError(f"this command is for {name} meters; this one is {target.manufacturer}")
    return frame


async def is_anyone_at(master: Master, target: Target) -> bool:
    # Whoever is there may be of a slower make, or have any fabrication number.
    target.manufacturer = None
    address = target.address
    control, payload = (SND_UD, selection(address)) if isinstance(address, str) else (SND_NKE, b"")
    try:
        await master.request(target, control, payload, is_ack)
        return True
    except BusError as error:
        if not error.heard:
            return False
    try:  # colliding meters, or only a converter's stray bytes?
        await master.request_telegram(target)
        return True
    except BusError as error:
        return error.kind == "application_error" or len(error.heard) > 8


async def tell(master: Master, target: Target, payload: bytes) -> None:
    """Sends a setting that the caller will read back.

    So a lost acknowledgement is no failure: the meter may be busy, or have moved, by the retry.
    """
    await master.rewind(target)
    try:
        await master.request(target, SND_UD | FCB, payload, is_ack)
    except BusError:
        pass
    settle(master, target)


def date_type_g(year: int, month: int, day: int) -> bytes:
    if not (2000 <= year <= 2099 and 1 <= month <= 12 and 1 <= day <= days_in(year, month)):
        raise ValueError("no such date; the year is 2000 to 2099")
    year -= 2000
    return bytes((day | (year & 7) << 5, month | (year >> 3) << 4))


def time_of_day(hour: int, minute: int) -> bytes:
    """The first half of a type F, with the century bits of the years from 2000."""
    if not (0 <= hour <= 23 and 0 <= minute <= 59):
        raise ValueError("a time of day is 00:00 to 23:59")
    return bytes((minute, hour | 0x20))


def time_type_f(moment: "Moment") -> bytes:
    year, month, day, hour, minute = moment
    return time_of_day(hour, minute) + date_type_g(year, month, day)


def parse_table(text: str) -> dict[str, str]:
    """A table that is kept as text, `name hex name hex …`, since that takes the least RAM."""
    words = text.split()
    return {words[at]: words[at + 1] for at in range(0, len(words), 2)}
