"""The Danfoss SonoMeter 40."""

import binascii
import struct
from datetime import datetime, timedelta

from umbus_tools.simulator.coding import integer, month_start, record, split_codes, with_storage
from umbus_tools.simulator.meter import Meter

# The records of each data set, by the subcode of the application reset, at storage number 0.
_STATE = ["046D", "346D", "34FD17", "0420"]
_TOTALS = ["0424", "04863B", "04863C", "8410863B", "8420863B", "0413", "844013", "84804013"]
_RATES = ["042B", "043B", "0259", "025D", "0261"]
_SET_UP = ["01FD0E", "42EC7E", "8208EC7E", "0DFD0B", "0C78"]
_MODES = ["01FF03", "01FF04"]
_DATA_SETS = {
    0x00: [*_STATE, *_TOTALS, *_RATES, "0C78"],
    0x10: [*_STATE, *_TOTALS[-2:], "029328", "029329", *_SET_UP],
    0x20: ["046D", *_TOTALS],
    0x30: ["046D", "0259", "025D", *_TOTALS, "04BB58"],
    0x40: ["046D", "0259", "025D", *_TOTALS, "04BE58"],
    0x50: [*_STATE, *_TOTALS, *_RATES, "0DFD0B", "0C78"],
    0x60: ["046D", *_RATES[:4], "243B", "143B", "2261", "1261", "34FD17", *_TOTALS, "04BE58"],
    0x80: [*_STATE, "0424", *_MODES, *_SET_UP],
    0x90: [*_STATE, *_RATES[1:], "02FF01", "02FF02", *_MODES, "0401", "0410", "01FF09"]
    + ["01FD0E", "0DFD0B", "0C78"],
}
_LOGGER_STORAGE = {0x20: 1, 0x30: 16, 0x40: 16, 0x60: 109}
# Selection codes that do not simply name the function and the VIF of their record.
_ODD_SELECTIONS = {
    "C80FFE3B": "04863B",
    "C80FFE3C": "04863C",
    "C80FFEFE3B": "04FB8D3B",
    "C80FFEFE3C": "04FB8D3C",
    "C81F7E": "8410863B",
    "C8BF7F7E": "8420863B",
    "C8FF3F7B": "844013",
    "C8BF7F7B": "84804013",
    "E8FF7FDB59": "2259",
    "C8FF7FBE40": "05BE40",
    "C8FF7FBE48": "05BE48",
}
_MOST_RECORD_BYTES = 250 - 21 - 4


class DanfossMeter(Meter):
    """Steps back through a logger each time the FCB toggles, which its document leaves open."""

    manufacturer = "DFS"
    version = 0x0B
    medium = 0x0D
    service_mode = True  # the id and the set days can be changed
    logger_entries = 24
    data_set = 0x00
    yearly_set_day = b"\x01\x01"
    monthly_set_day = b"\x01\x01"
    _selection: tuple[str, ...] = ()
    _entry = 0

    def rewind(self, address: int) -> None:
        super().rewind(address)
        self._entry = 0

    def obey(self, payload: bytes) -> None:
        if payload[0] == 0x50 and sum(payload[1:]) in _DATA_SETS:
            self.data_set, self._selection, self._entry = sum(payload[1:]), (), 0
        elif payload[0] == 0x51 and sum(payload[1:2]) & 0x0F == 8:
            codes = split_codes(payload[1:])
            self._selection = tuple(header for code in codes if (header := _selected(code)))
        elif not self.service_mode and payload[2:3] in (b"\x79", b"\xec", b"\x08"):
            pass
        elif payload[:-2] == b"\x51\x42\xec\x7e":
            self.yearly_set_day = payload[-2:]
        elif payload[:-2] == b"\x51\x82\x08\xec\x7e":
            self.monthly_set_day = payload[-2:]
        else:
            super().obey(payload)
            self.version = DanfossMeter.version

    def read_out(self) -> list[bytes]:
        storage = _LOGGER_STORAGE.get(self.data_set, 0)
        if storage and self._entry >= self.logger_entries:
            return []
        moment = self._logged_at() if storage else self.clock
        self._entry += 1
        values, data = self._values(moment), b""
        for header in self._selection or _DATA_SETS[self.data_set]:
            # A minimum or maximum is given the plain value; a date of one, the entry's date.
            plain = moment if header.endswith("6D") else values.get("0" + header[1:], 0)
            value = values.get(header, plain)
            coded = record(with_storage(header, storage) if storage else header, value)
            data += coded if len(data + coded) <= _MOST_RECORD_BYTES else b""
        # The document does not say what the CRC covers; this one only keeps the record moving.
        return [data + b"\x02\x7f" + integer(binascii.crc_hqx(data, 0), 2)]

    def _logged_at(self) -> datetime:
        hour = self.clock.replace(minute=0, second=0, microsecond=0)
        return {
            0x20: datetime(hour.year - self._entry, 1, 1),
            0x30: hour.replace(hour=0) - timedelta(days=self._entry),
            0x40: month_start(hour, self._entry),
            0x60: hour - timedelta(hours=self._entry),
        }[self.data_set]

    def _values(self, moment: datetime) -> dict[str, float | bytes | datetime]:
        then = self.measure(moment)
        return {
            "346D": bytes(4),
            "0420": then.hours * 3600,
            "0424": then.hours * 3590,
            "04863B": then.energy_kwh,
            "04863C": then.energy_kwh / 20,
            "04FB8D3B": then.energy_kwh * 0.86,
            "04FB8D3C": then.energy_kwh * 0.86 / 20,
            "8410863B": then.energy_kwh * 0.7,
            "8420863B": then.energy_kwh * 0.3,
            "0413": then.volume_m3 * 1000,
            "844013": then.volume_m3 * 20,
            "84804013": then.volume_m3 * 7,
            "042B": then.power_w,
            "043B": then.flow_m3h * 1000,
            "0259": then.flow_c * 100,
            "025D": then.return_c * 100,
            "0261": then.difference_k * 100,
            "0401": then.energy_kwh % 1000 * 1e5,
            "0410": then.volume_m3 % 1000 * 1e6,
            "05BE40": struct.pack("<f", 0.015),
            "05BE48": struct.pack("<f", 3.0),
            "029328": 10,
            "029329": 10,
            "01FD0E": 1,
            "42EC7E": self.yearly_set_day,
            "8208EC7E": self.monthly_set_day,
            "0DFD0B": b"\x0b" + b"SonoMeter40"[::-1],
            "0C78": int(str(self.fabrication_number)),
        }


def _selected(code: str) -> str | None:
    if code in _ODD_SELECTIONS or code[2:6] != "FF7F":
        return _ODD_SELECTIONS.get(code)
    function = int(code[0], 16) & 3
    return f"{function}{2 if code[6:] in ('59', '5D', '61') else 4}{code[6:]}"
