"""Landis+Gyr UH50 with the M-Bus module of generation 4: modes, lock, tariffs and memory."""

from umbus import decode
from umbus.commands import send_user_data
from umbus.commands.base import RefusedError, identify_as, tell, time_of_day
from umbus.link import BusError
from umbus.master import SND_UD, Master, Target, as_target
from umbus.read_options import send_steps, settle

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Awaitable, Callable, Sequence

    from umbus.commands.base import Meter

    OnBlock = Callable[[bytes, int], object]  # gets each block, and the size of the whole

__all__ = [
    "lock",
    "read_archive",
    "read_eeprom",
    "read_info",
    "read_months",
    "read_settings",
    "set_automatic_baud_rate",
    "set_mode",
    "set_output",
    "set_tariff",
    "set_tariff_times",
    "unlock",
]

MODES = ("normal", "fast")
OUTPUTS = ("g4", "g2", "fixed")
ARCHIVES = ("logbook", "hours", "days", "months", "years")
MONTHS_STORED = 60
# The value pool, then its groups.
RECORDS = """
all 7F  none 7FFE0D  energy_and_tariffs 0805  energy_and_tariffs_previous_year 4805
actuality_duration 0874  averaging_duration 0870  energy 0806  volume 0814  power 082D
volume_flow 083B  flow_temperature 085A  return_temperature 085E  temperature_difference 0862
volume_previous_year 4814  energy_previous_year 4806  fabrication_number 0878
max_averaging_duration 881071  power_max 98102D  power_max_previous_year D8102D
power_max_time_previous_year D810AD6F  volume_flow_max 98103B  flow_temperature_max 98105A
return_temperature_max 98105E  on_time 0822  fault_time 3822  fault_time_previous_year 7822
yearly_set_day 486C  monthly_set_day C88F0F6D  yearly_set_day_and_time 486D
tariff_1 882006  tariff_2 883006  tariff_3 88801006
tariff_1_previous_year C82006  tariff_2_previous_year C83006  tariff_3_previous_year C8801006
flow_temperature_max_previous_month 98115A  flow_temperature_max_time_previous_month 9811DA6F
return_temperature_max_previous_month 98115E  return_temperature_max_time_previous_month 9811DE6F
volume_flow_max_previous_month 98113B  volume_flow_max_time_previous_month 9811BB6F
power_max_previous_month 98112D  power_max_time_previous_month 9811AD6F
fault_time_previous_month B80122  energy_previous_month 880106  volume_previous_month 880114
tariff_1_previous_month 882106  tariff_2_previous_month 883106  tariff_3_previous_month 88811006
date_time 086D  date_time_previous_month 88016D
flow_time 0826  flow_time_previous_year 4826  flow_time_previous_month 880126
pulse_input_1_number 884078  pulse_input_1_medium 8840FD09  pulse_input_1 884015
pulse_input_1_previous_year C84015  pulse_input_1_previous_month 884115
pulse_input_2_number 88804078  pulse_input_2_medium 888040FD09  pulse_input_2 88804015
pulse_input_2_previous_year C8804015  pulse_input_2_previous_month 88814015
error_flags 08FD17  read_out_counter 08FD08
temperature_difference_max_previous_month 981162
temperature_difference_max_time_previous_month 9811E26F
all_actuality_durations C83F74  all_averaging_durations C83F70  all_energies C83F06
all_volumes C83F14  all_powers C83F2D  all_volume_flows C83F3B  all_flow_temperatures C83F5B
all_return_temperatures C83F5F  all_temperature_differences C83F62
all_fabrication_numbers C83F78  all_operating_times C83F22  all_time_stamps C83F6C
all_pulse_input_1 C87F15  all_pulse_input_2 C8BF4015
"""

_OWN = b"\x51\x0f"  # begins the vendor's own commands
_LOAD_MONTH, _LOAD_EEPROM, _LOAD_INFO, _SWITCH_BACK = b"\xa8", b"\xa9", b"\xaa", b"\xaf"
_TARIFF_DIFS = (b"\x44", b"\xc4\x20", b"\xc4\x30", b"\xc4\x80\x10")
_EVERY_DAY = b"\xe0\xff"
_NO_STORAGE_DATE = b"\x6d\0\0\0\0"
_BLOCK_BYTES = 228
_ADDRESSES = 1 << 20
_MOST_KEY_BYTES = 28

# Offsets in a reply
_CI_AT = 6
_MAKER_AT = 11
_BODY_AT = 19
_EEPROM_DATA_AT = 24  # behind DIF 0F and the four bytes of the call
_TAIL_SIZE = 3  # the information byte, the checksum and the stop byte

_LOGBOOK_AREAS = ("q_area", "device_properties", "previous_months", "shift_register", "ring_buffer")
_LOGBOOK_FIELDS = [area + end for area in _LOGBOOK_AREAS for end in ("_start", "_end")] + [
    "month_index",
    "eeprom_type",
]
_ARCHIVE_FIELDS = """start end start_pointer current_pointer channel_sources channels
averaging_time volume_unit tariff_type kilo joule operating_hours pulse_input_1_decimals
pulse_input_2_decimals volume_register"""


async def read_settings(master: Master, meter: "Meter") -> dict:
    """`mode`, `output`, `user_lock`, `automatic_baud_rate` and more, as far as the meter tells."""
    frame = await identify_as(master, as_target(meter), "LUG", "Landis+Gyr")
    if frame[_CI_AT : _CI_AT + 1] == b"\x73":
        return {"output": "fixed"}
    if frame[_MAKER_AT : _MAKER_AT + 2] != b"\xa7\x32":
        raise RefusedError("the meter sends no telegram that shows it to be a Landis+Gyr")
    # Only one kind of variable telegram has no manufacturer block.
    return decode(frame).details or {"mode": "fast", "output": "g2"}


async def set_mode(master: Master, meter: "Meter", mode: str) -> bool:
    """One of MODES. Like the other settings, it returns whether the meter could confirm it."""
    command = _OWN + bytes((0xA0 + _index(MODES, mode),))
    return await _set(master, meter, command, "mode", mode)


async def set_output(master: Master, meter: "Meter", output: str) -> bool:
    """One of OUTPUTS."""
    command = b"\x51\x01\xfd\x8b\x00" + bytes((_index(OUTPUTS, output),))
    return await _set(master, meter, command, "output", output)


async def set_automatic_baud_rate(master: Master, meter: "Meter", on: bool) -> bool:
    return await _set(master, meter, _OWN + (b"\xa4" if on else b"\xa5"), "automatic_baud_rate", on)


async def lock(master: Master, meter: "Meter") -> bool:
    """Sets the user lock. Only the manufacturer's key takes it off again."""
    return await _set(master, meter, _OWN + b"\xa2", "user_lock", True)


async def unlock(master: Master, meter: "Meter", key: bytes) -> bool:
    if not 1 <= len(key) <= _MOST_KEY_BYTES:
        raise ValueError(f"an unlock key is 1 to {_MOST_KEY_BYTES} bytes")
    return await _set(master, meter, _OWN + key, "user_lock", False)


async def set_tariff(master: Master, meter: "Meter", tariff: int) -> bool:
    """Switches to tariff 1, 2 or 3, or with 0 off. The meter does not show which is active."""
    return await _send(master, meter, _OWN + bytes((0xB0 + _index((0, 1, 2, 3), tariff),)))


async def set_tariff_times(
    master: Master, meter: "Meter", times: "Sequence[tuple[int, int, int]]"
) -> bool:
    """The two daily switches, each (tariff, hour, minute). The meter does not show them."""
    if len(times) != 2:
        raise ValueError("the meter takes two switching times")
    payload = b"\x51"
    for tariff, hour, minute in times:
        payload += _TARIFF_DIFS[_index((0, 1, 2, 3), tariff)] + b"\xfd\x30"
        payload += time_of_day(hour, minute) + _EVERY_DAY
    return await _send(master, meter, payload)


async def read_months(
    master: Master, meter: "Meter", first: int, count: int, on_entry: "Callable[[bytes], object]"
) -> None:
    """Hands over a telegram a month, from `first` (1 is the latest) back to the first empty one."""
    if not 1 <= first <= MONTHS_STORED:
        raise ValueError(f"the previous months are 1 to {MONTHS_STORED}")

    async def fetch(target: Target) -> None:
        for month in range(first, min(first + count, MONTHS_STORED + 1)):
            frame = await _load(master, target, _LOAD_MONTH + bytes((month,)))
            if _NO_STORAGE_DATE in frame:
                break
            on_entry(frame)

    await _in_special_mode(master, meter, fetch)


async def read_info(master: Master, meter: "Meter", archive: str) -> dict:
    """The fields of the info telegram of one of ARCHIVES."""
    command, fields = _LOAD_INFO + bytes((_index(ARCHIVES, archive),)), {}

    async def fetch(target: Target) -> None:
        fields.update(parse_info(await _load(master, target, command)))

    await _in_special_mode(master, meter, fetch)
    return fields


async def read_eeprom(
    master: Master, meter: "Meter", start: int, size: int, on_block: "OnBlock"
) -> None:
    """Hands over `size` bytes from `start` in blocks, since a board cannot hold an archive."""
    if start < 0 or size < 1 or start + size > _ADDRESSES:
        raise ValueError("the EEPROM's addresses are 0 to 0xFFFFF, and a read takes at least one")

    async def fetch(target: Target) -> None:
        for offset in range(0, size, _BLOCK_BYTES):
            call = (start + offset) << 12 | min(_BLOCK_BYTES, size - offset) - 1
            frame = await _load(master, target, _LOAD_EEPROM + call.to_bytes(4, "big"))
            on_block(frame[_EEPROM_DATA_AT:-_TAIL_SIZE], size)

    await _in_special_mode(master, meter, fetch)


async def read_archive(master: Master, meter: "Meter", archive: str, on_block: "OnBlock") -> dict:
    """Hands over the raw bytes of one of ARCHIVES, and returns its info with `start` and `end`.

    The logbook is the span of its three areas. The layout of an entry is not published.
    """
    info = await read_info(master, meter, archive)
    try:
        if archive == "logbook":
            info["start"] = min(info[area + "_start"] for area in _LOGBOOK_AREAS[2:])
            info["end"] = max(info[area + "_end"] for area in _LOGBOOK_AREAS[2:])
        start, size = info["start"], info["end"] + 1 - info["start"]
    except (KeyError, TypeError):
        size = 0
    if size < 1:
        raise RefusedError(f"the meter's info telegram names no addresses for its {archive}")
    await read_eeprom(master, meter, start, size, on_block)
    return info


def parse_info(frame: bytes) -> dict:
    """Fields beyond those in the document are numbered; one that is not hex stays text."""
    names = _ARCHIVE_FIELDS.split() if frame[_BODY_AT + 1] else _LOGBOOK_FIELDS
    # Pseudo-hex writes A to F as the six characters after 9.
    sent = frame[_BODY_AT + 2 : -_TAIL_SIZE]
    text = "".join(chr(byte + 7 if 0x3A <= byte <= 0x3F else byte) for byte in sent)
    fields: dict = {}
    for at, digits in enumerate(text.split("&")):
        name = names[at] if at < len(names) else f"field_{at + 1}"
        if not digits or digits.strip("0123456789ABCDEF"):
            fields[name] = digits
        elif name == "channel_sources":
            fields[name] = [int(digits[pair : pair + 2], 16) for pair in range(0, len(digits), 2)]
        else:
            fields[name] = int(digits, 16)
    return fields


def _index(allowed: tuple, choice: object) -> int:
    if choice not in allowed:
        raise ValueError("choose from " + ", ".join(map(str, allowed)))
    return allowed.index(choice)


async def _set(master: Master, meter: "Meter", payload: bytes, name: str, value: object) -> bool:
    target = as_target(meter)
    await read_settings(master, target)
    await tell(master, target, payload)
    settings = await read_settings(master, target)
    if settings.get(name, value) != value:
        if name == "user_lock" and not value:
            raise RefusedError("the meter is still locked; is the key right?")
        raise RefusedError.ignored(name.replace("_", " "))
    return name in settings


async def _send(master: Master, meter: "Meter", payload: bytes) -> bool:
    target = as_target(meter)
    await read_settings(master, target)
    await send_user_data(master, target, payload)
    return False


async def _in_special_mode(
    master: Master, meter: "Meter", fetch: "Callable[[Target], Awaitable[None]]"
) -> None:
    target = as_target(meter)
    if (await read_settings(master, target)).get("user_lock"):
        raise RefusedError("the user lock is set, and blocks this command")
    try:
        await fetch(target)
    finally:
        await _switch_back(master, target)


async def _switch_back(master: Master, target: Target) -> None:
    for _ in range(2):
        try:
            await tell(master, target, _OWN + _SWITCH_BACK)
            if (await read_settings(master, target)).get("mode", "normal") in MODES:
                return
        except BusError:
            settle(master, target)
    raise RefusedError(
        "the meter does not answer as it should, and may still be in a special mode; "
        "an application reset or switching the bus off ends that"
    )


async def _load(master: Master, target: Target, command: bytes) -> bytes:
    """Has the module fetch something from the meter, and returns the telegram that holds it."""
    for slowly in (False, True):  # the module may still have been fetching
        try:
            await master.rewind(target)
            await send_steps(master, target, ((SND_UD, _OWN + command, slowly),))
            frame = await master.request_telegram(target)
            if _holds(frame, command):
                return frame
        except BusError:
            if slowly:
                raise
    raise RefusedError("the meter does not send what was asked for; is its module of generation 4?")


def _holds(frame: bytes, command: bytes) -> bool:
    if len(frame) < _EEPROM_DATA_AT:
        return False
    if command[:1] == _LOAD_MONTH:
        # The first record's DIF and DIFEs hold the storage number, which is the month's plus 1.
        storage = frame[_BODY_AT] >> 6 & 1 | (frame[_BODY_AT + 1] & 15) << 1
        storage |= (frame[_BODY_AT + 2] & 15) << 5 if frame[_BODY_AT + 1] & 0x80 else 0
        return frame[-4] & 15 == 8 and storage == command[1] + 1
    if command[:1] == _LOAD_EEPROM and len(frame[_EEPROM_DATA_AT:-_TAIL_SIZE]) != command[4] + 1:
        return False
    return (
        frame[_BODY_AT:].startswith(b"\x0f" + command[1:])
        and frame[-_TAIL_SIZE] & 15 == command[0] & 15
    )
