"""The Landis+Gyr UH50 with an M-Bus module of generation 4."""

import random
from datetime import datetime

from umbus_tools.simulator.coding import (
    Request,
    bcd,
    month_start,
    record,
    short_frame,
    split_codes,
    with_storage,
)
from umbus_tools.simulator.meter import Meter

# The value pool by reference number: each record's header, and the quantity that it holds.
# Its selection code is the header with data field 8.
_POOL_TEXT = """
124 0974 update        123 0970 averaging     122 0C06 energy        121 0C14 volume
120 0B2D power         119 0B3B flow          118 0A5A flow_c        117 0A5E return_c
116 0A62 difference    115 4C14 volume        114 4C06 energy        113 0C78 serial
112 891071 period      111 9B102D power       110 DB102D power       109 D410AD6F time
108 9B103B flow        107 9A105A flow_c      106 9A105E return_c    105 0C22 hours
104 3C22 fault         103 7C22 fault         102 426C set_day       101 C48F0F6D time
100 8C2006 tariff      99 8C3006 tariff       98 8C801006 tariff     97 CC2006 tariff
96 CC3006 tariff       95 CC801006 tariff     94 9A115A flow_c       93 9411DA6F time
92 9A115E return_c     91 9411DE6F time       90 9B113B flow         89 9411BB6F time
88 9B112D power        87 9411AD6F time       86 BC0122 fault        85 8C0106 energy
84 8C2106 tariff       83 8C3106 tariff       82 8C811006 tariff     81 8C0114 volume
80 046D time           79 0C26 hours          78 4C26 hours          77 8C0126 hours
76 8C4078 serial       75 8140FD09 medium     74 8C4016 pulses       73 CC4016 pulses
72 8C4116 pulses       71 8C804078 serial     70 818040FD09 medium   69 8C804016 pulses
68 CC804016 pulses     67 8C814016 pulses     66 02FD17 flags        65 0CFD08 flags
64 84016D time         63 9A1162 difference   62 9411E26F time       61 446D time
""".split()
_POOL = {int(ref): (head, what) for ref, head, what in zip(*[iter(_POOL_TEXT)] * 3)}
_MONTH = [*range(94, 80, -1), 77, 72, 67, 64, 63, 62]
_FAST = list(range(124, 116, -1))
_NORMAL = [ref for ref in range(124, 79, -1) if ref not in (109, 101, 93, 91, 89, 87)]
_STORED = {*_MONTH, 115, 114, 110, 109, 103, 102, 101, 97, 96, 95, 78, 73, 68, 61}
_SELECTIONS = {f"{head[0]}8{head[2:]}": [ref] for ref, (head, _) in _POOL.items()}
# Groups of values, as the upper 80 bits of their TelBitCodes.
_GROUPS = {
    "C83F74": "1000 0000 0000 0000 0000",
    "C83F70": "0800 0000 0000 0000 0000",
    "C83F06": "0404 001F 803C 0000 0000",
    "C83F14": "0208 0000 0002 0000 0000",
    "C83F2D": "0100 E000 0180 0000 0000",
    "C83F3B": "0080 0000 0600 0000 0000",
    "C83F5B": "0040 0800 6000 0000 0000",
    "C83F5F": "0020 0400 1800 0000 0000",
    "C83F62": "0010 0000 0000 0000 0000",
    "C83F78": "0002 0000 0000 0000 0000",
    "C83F22": "0000 0200 0000 E000 0000",
    "C83F6C": "0000 2000 2A80 0000 4000",
    "C87F15": "0000 0000 0000 1F00 0000",
    "C8BF4015": "0000 0000 0000 00F8 0000",
}
_SELECTIONS |= {
    code: [ref for ref in _POOL if int(bits.replace(" ", ""), 16) >> ref - 48 & 1]
    for code, bits in _GROUPS.items()
}
# A pulse input is selected by either of its two VIFs.
_SELECTIONS |= {code[:-2] + "15": refs for code, refs in _SELECTIONS.items() if code[-2:] == "16"}
_SELECTIONS |= {"0805": [122, 100, 99, 98], "4805": [114, 97, 96, 95]}
_DATA_SETS = {
    0x10: [122, 121, 100, 99, 98],
    0x20: [122, 114, 100, 99, 98, 97, 96, 95],
    0x30: [122, 119, 114, 111, 110, 105, 104],
    0x50: [120, 119, 118, 117, 116],
    0x80: [113, 102],
}
_INFO = (
    "00C90&00CDF&00C60&00C87&00800&00884&00890&00B2F&00B30&00BF7&01&20",
    "05A38&0FEBF&0000&0314&01050B0C0E0F090A&08&03&0C&00&0&0&0&0&0",
    "02000&033FF&0000&0040&01050B0C0E0F090A&08&03&0C&00&0&0&0&0&0",
    "01400&01BFF&0000&0020&01050B0C0E0F090A&08&03&0C&00&0&0&0&0&0",
    "01000&011FF&0000&0002&01050B0C0E0F090A&08&03&0C&00&0&0&0&0&0",
)
_PSEUDO_HEX = str.maketrans("ABCDEF", ":;<=>?")
_G4, _G2, _FIXED = range(3)
_MONTH_MODE, _EEPROM_MODE, _INFO_MODE = 0xA8, 0xA9, 0xAA
_SETTLE_S = 2
_MOST_BYTES = 228
_NOT_LOCKABLE = (b"\x0f\xa2", b"\x0f\xa4", b"\x0f\xa5", b"\x01\xfd", b"\x7f")


class LandisGyrMeter(Meter):
    manufacturer = "LUG"
    version = 4
    auto_baud = True
    bauds = (300, 1200, 2400, 4800, 9600)
    output = _G4
    fast = False
    locked = False
    unlock_key = b"\x12\x34\x56\x78"
    tariff = 0
    tariff_times = b""  # the records of the last command that set them
    stored_months = 30
    eeprom = random.Random(50).randbytes(0x20000)  # the layout of its entries is not documented
    special = b""  # the command that began a special mode, without its 51 0F
    selection: list[int] | None = None

    def answer(self, request: Request) -> bytes:
        if request.control == 0x49:
            return short_frame(0x0B, self.primary)
        return super().answer(request)

    def obey(self, payload: bytes) -> None:
        ci, data = payload[0], payload[1:]
        if ci == 0x51 and sum(data[:1]) & 0x0F == 8:
            chosen = {ref for code in split_codes(data) for ref in _SELECTIONS.get(code, ())}
            self.selection = sorted(chosen, reverse=True)
        elif payload == b"\x51\x0f" + self.unlock_key:
            self._store(locked=False)
        elif payload[:-1] == b"\x51\x0f" and 0xB0 <= payload[-1] <= 0xB3:
            self.tariff = data[1] - 0xB0
            self._settle()
        elif ci == 0x51 and b"\xfd\x30" in data[:5] and data[0] & 0x7F == 0x44:
            self.tariff_times = data
            self._settle()
        elif self.locked and ci in (0x50, 0x51) and not data.startswith(_NOT_LOCKABLE):
            pass
        elif ci == 0x50:
            self._reset(sum(data))
        elif ci == 0x51:
            self._obey_records(data)
        else:
            super().obey(payload)

    def _obey_records(self, data: bytes) -> None:
        if data[:1] == b"\x0f":
            self._obey_own(data[1:])
        elif data[:1] == b"\x7f":
            self.selection = [] if data == b"\x7f\xfe\x0d" else None
        elif data[:-1] == b"\x01\xfd\x8b\x00":
            self._store(output=data[-1])
        elif data[:1] != b"\x07":
            super().obey(b"\x51" + data)
            self._settle()

    def _obey_own(self, command: bytes) -> None:
        code = sum(command[:1])
        if (code, len(command)) in ((_MONTH_MODE, 2), (_INFO_MODE, 2), (_EEPROM_MODE, 5)):
            self.special = command
        elif command == b"\xaf":
            self.special, self.selection = b"", None
        elif command in (b"\xa0", b"\xa1"):
            self._store(fast=code == 0xA1)
        elif command == b"\xa2":
            self._store(locked=True)
        elif command in (b"\xa4", b"\xa5"):
            self.auto_baud = code == 0xA4

    def _reset(self, subcode: int) -> None:
        if subcode in (0x00, 0x51) and self.fast != (subcode == 0x51):
            self._store(fast=subcode == 0x51)
        self.special, self.selection = b"", _DATA_SETS.get(subcode)

    def _store(self, **settings: int) -> None:
        vars(self).update(settings, special=b"", selection=None)
        self._settle()

    def _settle(self) -> None:
        self.busy_until_s = self.time_s + _SETTLE_S

    def telegram(self, records: bytes) -> bytes:
        if self.output != _FIXED or self.special:
            return super().telegram(records)
        now = self.measure()
        header = bytes.fromhex(self.id)[::-1] + bytes([self.access_number, 0, 0x05, 0x69])
        return b"\x73" + header + bcd(now.energy_kwh, 4) + bcd(now.volume_m3 * 1000, 4)

    def read_out(self) -> list[bytes]:
        mode = self.special[0] & 0x0F if self.special else int(self.fast)
        information = bytes([self.output << 4 | mode])
        if self.special and self.special[0] != _MONTH_MODE:
            return [b"\x0f" + self.special[1:] + self._memory() + information]
        data = self._month(self.special[1]) if self.special else self._current()
        if mode == 1 and self.output == _G2:
            return [data]
        flags = self.auto_baud << 5 | self.locked << 6
        return [data + b"\x0f\x01\x04\x00" + information + bytes([flags])]

    def _memory(self) -> bytes:
        if self.special[0] == _INFO_MODE:
            return _INFO[self.special[1] % len(_INFO)].translate(_PSEUDO_HEX).encode()
        start, last = divmod(int.from_bytes(self.special[1:], "big"), 0x1000)
        size = min(last + 1, _MOST_BYTES)
        return bytes(self.eeprom[(start + at) % len(self.eeprom)] for at in range(size))

    def _month(self, month: int) -> bytes:
        values = self._values(month_start(self.clock, month - 1))
        if month > self.stored_months:
            values = dict.fromkeys(values, 0)
        pool = (_POOL[ref] for ref in _MONTH)
        return b"".join(record(with_storage(head, month + 1), values[what]) for head, what in pool)

    def _current(self) -> bytes:
        refs = self.selection if self.selection is not None else _FAST if self.fast else _NORMAL
        if self.fast:
            refs = [ref for ref in refs if ref not in _STORED][:8]
        clock = self.clock
        now, month, year = map(
            self._values, (clock, month_start(clock, 0), datetime(clock.year, 1, 1))
        )
        data = b""
        for ref in refs:
            head, what = _POOL[ref]
            value = (month if ref in _MONTH else year if ref in _STORED else now)[what]
            if self.output == _G2 and what.endswith("_c") and isinstance(value, float):
                head, value = f"{head[:-2]}{int(head[-2:], 16) + 1:X}", value / 10
            coded = record(head, value)
            data += coded if len(data + coded) <= _MOST_BYTES + 6 else b""
        return data

    def _values(self, moment: datetime) -> dict[str, float | bytes | datetime]:
        then = self.measure(moment)
        return {
            "update": 4,
            "averaging": 8,
            "energy": then.energy_kwh,
            "tariff": then.energy_kwh / 3,
            "volume": then.volume_m3 * 100,
            "power": then.power_w / 100,
            "flow": then.flow_m3h * 1000,
            "flow_c": then.flow_c * 10,
            "return_c": then.return_c * 10,
            "difference": then.difference_k * 10,
            "serial": int(str(self.fabrication_number)),
            "period": 60,
            "hours": then.hours,
            "fault": 0,
            "set_day": b"\x01\x01",
            "medium": 7,
            "pulses": then.volume_m3 / 50,
            "flags": 0,
            "time": moment,
        }
