"""What the VIF and VIFEs of a record mean. The tables are text, which costs a board least RAM.

A row is `CODE[*COUNT] NAMES [UNIT[*FACTOR][:KIND] [EXPONENT]]`. Codes are hex, without bit 7.

- `08 one,two` names the codes 08 and 09. `20*4 one,two` gives each name four codes, 20-23 and
  24-27, along which the exponent rises by one a code. Codes without a row are reserved.
- Units and exponents are those of the output: 00 is 0.001 Wh, so its row has kWh and -6.
- The unit T stands for s, min, h, d, month, year; its "exponent" is the place in that list.
- Binary data is signed (B) unless the kind is C unsigned, D bit field, I identifier, M signed with
  no invalid marker, T time point, K summer time rule or R raw bytes.
"""

const = int  # see values.py

_EXTENDED = const(0x80)
_FB_TABLE_FOLLOWS = const(0xFB)
_FD_TABLE_FOLLOWS = const(0xFD)
_FC_LIST_FOLLOWS = const(0xFC)
_NON_METRIC = const(0x3D)

_PRIMARY = """
00*8 energy kWh -6
08*8 energy MJ -6
10*8 volume m³ -6
18*8 mass kg -3
20*4 on_time,operating_time T
28*8 power W -3
30*8 power MJ/h -6
38*8 volume_flow m³/h -6
40*8 volume_flow m³/h*60 -7
48*8 volume_flow m³/h*3600 -9
50*8 mass_flow kg/h -3
58*4 flow_temperature,return_temperature °C -3
60*4 temperature_difference K -3
64*4 external_temperature °C -3
68*4 pressure bar -3
6C date,date_time :T
6E hca_units
70*4 averaging_time,update_time T
78 fabrication_number,identification :I
7A bus_address :C
7C custom
7E any,vendor :M
"""

# A3 is no code: it holds what 23 means on an electricity meter. 244140625e-12 is 2^-12.
_FB = """
00*2 energy kWh 2
02*2 reactive_energy kvarh
04*2 apparent_energy kVAh
06 cop  -1
08*2 energy MJ 2
0C*4 energy Mcal -1
10*2 volume m³ 2
14*4 reactive_power var
18*2 mass kg:C 5
1A*2 humidity %:C -1
20 volume ft³
21 volume ft³ -1
22*2 volume gal -1
24 volume_flow gal/h*60 -3
25 volume_flow gal/h*60
26 volume_flow gal/h
28*2 power W 5
2A phase_u_u,phase_u_i ° -1
2C*4 frequency Hz -3
30*2 power MJ/h 2
34*4 apparent_power VA
58*4 flow_temperature,return_temperature,temperature_difference,external_temperature °F -3
68 hca_k *244140625:C -12
69 hca_kq W:C
6A hca_kc,hca_kcr,hca_kch,hca_kt,hca_kd *244140625:C -12
70*4 temperature_limit °F -3
74*4 temperature_limit °C -3
78*8 max_power_sum W -3
A3 phase_i_u ° -1
"""

_FD = """
00*4 credit,debit  -3
08 access_number,medium,manufacturer,parameter_set,model :C
0D hardware_version,firmware_version,software_version :C
10 customer_site,customer :I
12 user_code,operator_code,system_code,developer_code,password :C
17 error_flags,error_mask :D
19 security_key :R
1A digital_output,digital_input :D
1C baud_rate,response_delay,retries :C
1F remote_control
20 first_storage,last_storage,storage_block,descriptor :C
24*6 storage_period T:C
2A operator_data
2B second :C
2C*4 since_readout T:C
30 tariff_start :T
31*3 tariff_duration T:C 1
34*6 tariff_period T:C
3A dimensionless
3B radio_container :R
3C*4 send_period T:C
40*16 voltage V -9
50*16 current A -12
60 resets,cumulations,control_signal
63 weekday,week :C
65 day_change :T
66 activation,supplier :C
68*4 since_cumulation T:C 2
6C*4 battery_time T:C 2
70 battery_change :T
71 rf_level dBm
72 summer_time :K
73 listen_window :R
74 battery_left T:C 3
75 meter_stops :C
76 vendor_data,container :R
"""

# Wind, rainfall and turbidity have no unit here because the sources disagree on it.
_FD_FD = """
00 application,sub_devices
02*2 battery_left T 4
04 local_credit,radio_credit
08 installation
10*2 co2,co ppm
14*2 voc ppb
16 voc,particles,pm1,pm2_5,pm10 µg/m³
1B particle_count,pm1_count,pm2_5_count,pm10_count 1/m³ 5
1F illuminance lx
20 light_intensity cd
21 irradiance W/m²
22 wind,rainfall
24 noise dB(A)
25 turbidity
27 ph  -1
2C removals,tests,alarms,mutes,obstacles,blockages,chamber_faults,failed_tests,sounder_faults
35 low_co_alarms,mid_co_alarms,high_co_alarms
38 battery,pollution %
3A*2 distance mm
3E moisture %
3F approval
40 pressure_state,smoke_state,co_state,heat_state,door_state :D
"""

# For a VIFE, the unit column says what it does to the record:
#   nothing  qualifies the key; the quantity stays
#   =        makes it another quantity in the same unit
#   / or ·   divides or multiplies the unit; where no unit follows, the name is that unit
#   ^        only scales, by the exponent, or sets the kind
#   !        is the meter's report of an error
#   else     replaces unit, scale and type: a date, a count, a duration or raw bytes
# 80 and up are no codes: they hold the list that follows the VIFE FC.
_VIFES = """
00  ^
01*15 bad_request !
12 average =
13 inverse_profile :R
14 deviation =
15 no_data,overflow,underflow,data_error !
1C cut_short !
1D  ^
1E indexed_profile,compact_profile :R
20 s,min,h,d,week,month,year,measurement /
28 per_input_0,per_input_1,per_output_0,per_output_1 /pulse
2C l,m³,kg,K,kWh,GJ,kW,(K·l),V,A /
36 s,s/V,s/A ·
39 start :T
3A uncorrected,forward,backward
3E base
3F obis :R
40 lower_limit =
41 below :C
42 below_first_begin,below_first_end :T
44 times_flow,times_return ·°C
46 below_last_begin,below_last_end :T
48 upper_limit =
49 above :C
4A above_first_begin,above_first_end :T
4E above_last_begin,above_last_end :T
50*4 below_first,below_last,above_first,above_last,first,last T:C
68 while_below,leakage =
6A first_begin,first_end :T
6C while_above,overflow =
6E last_begin,last_end :T
70*8  ^ -6
78*4 offset = -3
7D  ^ 3
7E future =
7F vendor
81 l1,l2,l3,neutral,l1_l2,l2_l3,l3_l1,q1,q2,q3,q4,net
8E secondary,fine,absolute
91  ^C
92  ^D
93 end :T
94 inbound,outbound,liquid,gas,outdoors
A5 l1_l2,l2_l3,l3_l1
"""


def look_up(table: str, code: int) -> tuple[str, str, int]:
    """The name, unit column and exponent of a code. The name is empty if it is reserved."""
    for step in range(24):  # no row covers more codes
        start = table.find("\n%02X" % (code - step)) + 1
        if start:
            row = table[start : table.find("\n", start)].split(" ") + [""] * 2
            names = row[1].split(",")
            index, step = divmod(step, int(row[0][3:] or 1))
            if index < len(names):
                return names[index], row[2], int(row[3] or 0) + step
            break
    return "", "", 0


class Meaning:
    """What a record measures. Its value is the data * `_factor` * 10^`_exponent`, in `unit`."""

    error: str | None = None

    def _interpret(self, vifs: bytes, text: str, function: str, electricity: bool) -> None:
        """`text` is the unit of a plain-text VIF, and `function` the key's word for the DIF's."""
        table, position = _PRIMARY, 0
        if vifs[0] == _FB_TABLE_FOLLOWS:
            table, position = _FB, 1
        if vifs[0] == _FD_TABLE_FOLLOWS:
            table, position = (_FD_FD, 2) if vifs[1] == vifs[0] else (_FD, 1)
        code = vifs[position] & 0x7F
        if electricity and table is _FB and code == 0x23:
            code = 0xA3
        name, unit, exponent = look_up(table, code)
        self.quantity = name
        self._measure(unit, exponent)
        if name == "custom":
            self.unit = text
            # One letter is too little to fold: a meter sends both "C" and "c".
            name = _slug("custom " + (text if len(text) > 1 else text.encode().hex()))
        self.key = (name or self._unknown("vif_" + vifs[:position].hex(), code)) + function

        page = 0
        while vifs[position] & _EXTENDED:
            position += 1
            if name == "vendor":  # the rest is the vendor's, and only tells its records apart
                self.key += "_" + vifs[position:].hex()
                break
            if vifs[position] == _FC_LIST_FOLLOWS and not page:
                page = 0x80
            else:
                name, page = self._apply(vifs[position] & 0x7F | page), 0

    def _measure(self, unit: str, exponent: int) -> None:
        unit, _, kind = unit.partition(":")
        if unit == "T":
            unit, exponent = "s s*60 s*3600 s*86400 month year".split()[exponent], 0
        self.unit, _, factor = unit.partition("*")
        self._factor, self._exponent, self._kind = int(factor or 1), exponent, kind or "B"

    def _unknown(self, name: str, code: int) -> str:
        name += "%02x" % code
        self.quantity, self.unit, self.error = "unknown", "", "unknown " + name
        return name

    def _apply(self, code: int) -> str:
        """Applies one VIFE, and returns what it adds to the key."""
        name, unit, exponent = look_up(_VIFES, code)
        self._exponent += exponent
        metric = ("kWh", "m³", "m³/h", "W", "°C", "K")
        if unit == "!":
            self.error = "meter reports %02X %s" % (code, name)
        elif unit[:1] == "^":
            self._kind = unit[1:] or self._kind
        elif code == _NON_METRIC and self.unit in metric:
            index = metric.index(self.unit)
            self.unit = "kBTU gal gal/h mBTU/s °F °F".split()[index]
            self._exponent += 3 * (index < 3)  # it swaps Wh and litres, not kWh and m³
        else:
            if not name:
                name = self._unknown("vife_", code)
            elif ":" in unit:
                self.quantity = {":T": "date", ":C": "count", ":R": "bytes"}.get(unit, "duration")
                name += "_" + self.quantity
                self._measure(unit, exponent)
            elif unit:
                if unit in "/·":
                    unit, name = unit + name, ("per_" if unit == "/" else "times_") + _slug(name)
                self.unit += unit.strip("=")
                self.quantity += "_" + name
            self.key += "_" + name
        return name


def _slug(text: str) -> str:
    """Text as part of a key: its ASCII letters and digits."""
    key = ""
    for letter in text.replace("³", "3"):
        key += letter if letter < "{" and (letter.isalpha() or letter.isdigit()) else " "
    return "_".join(key.lower().split())
