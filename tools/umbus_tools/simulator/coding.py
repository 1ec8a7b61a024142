"""Frames and values as meters code them. Nothing here comes from `umbus`, on purpose."""

from datetime import date, datetime
from typing import NamedTuple

ACK = b"\xe5"


class Request(NamedTuple):
    """A frame from the master; `payload` starts with the CI field."""

    control: int
    address: int
    payload: bytes


def long_frame(body: bytes) -> bytes:
    return bytes([0x68, len(body), len(body), 0x68, *body, sum(body) % 256, 0x16])


def short_frame(control: int, address: int) -> bytes:
    return bytes([0x10, control, address, (control + address) % 256, 0x16])


def parse_request(data: bytes) -> Request | None:
    """None unless `data` is exactly one intact frame."""
    if len(data) == 5 and data == short_frame(data[1], data[2]):
        return Request(data[1], data[2], b"")
    if 9 <= len(data) <= 261 and data == long_frame(data[4:-2]):
        return Request(data[4], data[5], data[6:-2])
    return None


def bcd(value: float, size: int) -> bytes:
    digits = f"{abs(int(value)):0{2 * size}d}"[-2 * size :]
    return bytes.fromhex("F" + digits[1:] if value <= -1 else digits)[::-1]


def integer(value: float, size: int) -> bytes:
    return (int(value) % 256**size).to_bytes(size, "little")


def maker_code(letters: str) -> bytes:
    first, second, third = (ord(letter) - 64 for letter in letters)
    return integer(first * 1024 + second * 32 + third, 2)


def date_g(day: date) -> bytes:
    year = day.year % 100
    return bytes([day.day + year % 8 * 32, day.month + year // 8 * 16])


def time_f(moment: datetime) -> bytes:
    return bytes([moment.minute, moment.hour + 32]) + date_g(moment)


def parse_time_f(data: bytes) -> datetime:
    year = 2000 + data[2] // 32 + data[3] // 16 * 8
    return datetime(year, data[3] % 16, data[2] % 32, data[1] % 32, data[0] % 64)


def record(header: str, value: float | bytes | datetime) -> bytes:
    """A record from its DIF and VIF bytes in hex; the DIF says how the value is coded."""
    head = bytes.fromhex(header)
    field = head[0] % 16
    if isinstance(value, bytes):
        return head + value
    if isinstance(value, datetime):
        return head + (date_g(value) if field == 2 else time_f(value))
    return head + (bcd(value, field - 8) if field > 8 else integer(value, field))


def records(*pairs: tuple[str, float | bytes | datetime]) -> bytes:
    return b"".join(record(*pair) for pair in pairs)


def month_start(moment: datetime, months_back: int) -> datetime:
    year, month = divmod(moment.year * 12 + moment.month - 1 - months_back, 12)
    return datetime(year, month + 1, 1)


def with_storage(header: str, storage: int) -> str:
    """A record's DIF and VIF bytes, moved to another storage number."""
    data = bytes.fromhex(header)
    size = _chain_size(data)
    chain = [data[0] & 0x3F | storage % 2 << 6]
    for at in range(1, 11):
        chain.append(sum(data[at:size][:1]) & 0x70 | storage >> 4 * at - 3 & 15)
    while len(chain) > 1 and not chain[-1]:
        chain.pop()
    return (bytes(byte | 0x80 for byte in chain[:-1]) + bytes(chain[-1:]) + data[size:]).hex()


def split_codes(data: bytes) -> list[str]:
    """The selection codes of a SND_UD in hex: each is a DIF chain and a VIF chain."""
    codes = []
    while data:
        size = _chain_size(data)
        size += _chain_size(data[size:])
        codes.append(data[:size].hex().upper())
        data = data[size:]
    return codes


def _chain_size(data: bytes) -> int:
    return next((count for count, byte in enumerate(data, 1) if byte < 0x80), len(data))
