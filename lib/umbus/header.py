"""The header of a reply: who sent it, and in what state the meter is."""

from umbus import values, vif

const = int  # see values.py

_LONG_HEADER = const(12)

# In the fixed structure:
_MSB_FIRST_CI = const(0x77)
_BINARY = const(0x01)
_STORED = const(0x02)
_HISTORIC_COUNTER_1 = const(0x3E)

_MEDIA = """
00 other,oil,electricity,gas
04 heat_return,steam,warm_water,water,heat_cost_allocator,compressed_air,cooling_return,cooling_flow
0C heat_flow,heat_cooling,bus_component,unknown
10 irrigation,water_logger,gas_logger,gas_converter,calorific_value,hot_water,cold_water
17 dual_water,pressure,ad_converter,smoke_alarm,room_sensor,gas_detector,co_alarm,heat_alarm
1F sensor,breaker,valve
25 display
28 waste_water,garbage
30 service_tool,gateway,repeater,two_way_repeater
36 radio_system,radio_meter,wired_adapter
"""
_STATUS = """
02 power_low,permanent_error,temporary_error
"""


def manufacturer_name(code: int) -> str:
    """The three letters of a 16-bit manufacturer code."""
    return "%c%c%c" % (64 + (code >> 10 & 31), 64 + (code >> 5 & 31), 64 + (code & 31))


def medium_name(code: int) -> str:
    """The name of a device type, such as "heat_return"."""
    return vif.look_up(_MEDIA, code)[0] or "reserved_%02x" % code


class Header:
    """The part of a telegram that comes from its header. What a frame lacks stays None."""

    id: str | None = None
    manufacturer: str | None = None
    version: int | None = None
    medium: str | None = None
    access_number: int | None = None
    status: int | None = None
    flags: list[str]
    faults: list[str]

    def _flag(self, name: str, fault: int = True) -> None:
        if name not in self.flags:
            self.flags.append(name)
            if fault:
                self.faults.append(name)

    def _read_header(self, data: bytes) -> None:
        """Takes a short or a long header, least significant bytes first."""
        if len(data) == _LONG_HEADER:
            self.id = values.digits(data[:4])
            self.manufacturer = manufacturer_name(data[4] | data[5] << 8)
            self.version, self.medium = data[6], medium_name(data[7])
        self.access_number, self.status = data[-4:-2]
        code = data[-3]
        if code & 3:
            self._flag(("busy", "application_error", "alarm")[code % 4 - 1], code & 2)
        for bit in range(2, 8):
            if code >> bit & 1:
                self._flag(vif.look_up(_STATUS, bit)[0] or "vendor_bit_%d" % bit, bit < 5)

    def _read_fixed(self, ci: int, data: bytes) -> bytes:
        """Takes the fixed structure, and returns its two counters rewritten as records."""
        code = data[6] >> 6 | data[7] >> 6 << 2
        fields = [data[:4], data[8:12], data[12:]]
        if ci == _MSB_FIRST_CI or 0xA <= code <= 0xE:  # these media stand for "mode 2"
            fields = list(map(values.reverse, fields))
        self._read_header(bytes((data[4], data[5] & 0xFC, 0, 0)))  # the low bits are no flags here
        self.id, self.status = values.digits(fields[0]), data[5]
        self.medium = medium_name(b"\0\1\2\3\4\5\6\7\x08\x0f\3\4\6\7\x08\x0f"[code])

        dif = (0x04 if data[5] & _BINARY else 0x0C) | (data[5] & _STORED) << 5
        body = b""
        for index in (1, 2):
            unit = data[5 + index] & 63
            if unit == _HISTORIC_COUNTER_1:
                dif, unit = dif | 0x40, data[6] & 63
            # Temperature, HCA units and no unit; else a reserved VIF.
            vifs = {0x38: b"\x64", 0x39: b"\x6e", 0x3F: b"\xfd\x3a"}.get(unit, b"\x6f")
            if 0x02 <= unit < 0x38:
                # Nine codes each from Wh, kJ, W, kJ/h, ml and ml/h up. VIFE FD is "times 1000".
                quantity, exponent = divmod(unit - 2, 9)
                first = b"\x83\x8b\xab\xb3\x90\xb8"[quantity] + exponent % 3
                vifs = bytes((first,)) + b"\xfd" * (exponent // 3) + b"\0"
            body += bytes((dif,)) + vifs + fields[index]
        return body
