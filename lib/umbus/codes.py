"""The code tables of EN 13757-3. They are text, because a string costs a board the least RAM.

A row is `CODE NAMES [UNIT[*FACTOR][:TYPE] [EXPONENT]]`, with the code in hex and without bit 7.

- `00-07 name` is a range, in which the exponent rises by one a code. `08 one,two` names the codes
  08 and 09. Codes without a row are reserved.
- Units and exponents are those of the output: 00 is 0.001 Wh, so its row has kWh and -6.
- The unit T stands for s, min, h, d, month, year; its "exponent" is the place in that list.
- Binary data is signed unless a type says otherwise: C unsigned, D bit field, I identifier,
  T time point, K summer time rule, R raw bytes.
"""

PRIMARY = """
00-07 energy kWh -6
08-0F energy MJ -6
10-17 volume m³ -6
18-1F mass kg -3
20-23 on_time T
24-27 operating_time T
28-2F power W -3
30-37 power MJ/h -6
38-3F volume_flow m³/h -6
40-47 volume_flow m³/h*60 -7
48-4F volume_flow m³/h*3600 -9
50-57 mass_flow kg/h -3
58-5B flow_temperature °C -3
5C-5F return_temperature °C -3
60-63 temperature_difference K -3
64-67 external_temperature °C -3
68-6B pressure bar -3
6C date,date_time :T
6E hca_units
70-73 averaging_duration T
74-77 actuality_duration T
78 fabrication_number,identification :I
7A bus_address :C
7E any
"""

# A3 is no code: it holds what 23 means on an electricity meter. 244140625e-12 is 2^-12.
AFTER_FB = """
00-01 energy kWh 2
02-03 reactive_energy kvarh
04-05 apparent_energy kVAh
06 cop  -1
08-09 energy MJ 2
0C-0F energy Mcal -1
10-11 volume m³ 2
14-17 reactive_power var
18-19 mass kg:C 5
1A-1B humidity %:C -1
20 volume ft³
21 volume ft³ -1
22-23 volume gal -1
24 volume_flow gal/h*60 -3
25 volume_flow gal/h*60
26 volume_flow gal/h
28-29 power W 5
2A phase_u_u,phase_u_i ° -1
2C-2F frequency Hz -3
30-31 power MJ/h 2
34-37 apparent_power VA
58-5B flow_temperature °F -3
5C-5F return_temperature °F -3
60-63 temperature_difference °F -3
64-67 external_temperature °F -3
68 hca_k *244140625:C -12
69 hca_kq W:C
6A hca_kc,hca_kcr,hca_kch,hca_kt,hca_kd *244140625:C -12
70-73 temperature_limit °F -3
74-77 temperature_limit °C -3
78-7F cumulated_max_power W -3
A3 phase_i_u ° -1
"""

AFTER_FD = """
00-03 credit  -3
04-07 debit  -3
08 access_number,medium,manufacturer,parameter_set,model :C
0D hardware_version,firmware_version,software_version :C
10 customer_location,customer :I
12 user_code,operator_code,system_code,developer_code,password :C
17 error_flags,error_mask :D
19 security_key :R
1A digital_output,digital_input :D
1C baud_rate,response_delay,retries :C
1F remote_control
20 first_storage,last_storage,storage_block_size,descriptor :C
24-29 storage_interval T:C
2A operator_data
2B second :C
2C-2F time_since_readout T:C
30 tariff_start :T
31-33 tariff_duration T:C 1
34-39 tariff_period T:C
3A dimensionless
3B wireless_container :R
3C-3F transmission_period T:C
40-4F voltage V -9
50-5F current A -12
60 resets,cumulations,control_signal
63 weekday,week :C
65 day_change :T
66 activation_state,supplier_info :C
68-6B time_since_cumulation T:C 2
6C-6F battery_time T:C 2
70 battery_change :T
71 rf_level dBm
72 summer_time :K
73 listening_window :R
74 battery_left T:C 3
75 meter_stops :C
76 vendor_container,container :R
"""

# Wind, rainfall and turbidity have no unit here because the sources disagree on it.
AFTER_FD_FD = """
00 application,sub_devices
02-03 battery_left T 4
04 local_credits,radio_credits
08 installation
10-11 co2 ppm
12-13 co ppm
14-15 voc ppb
16 voc,particles,pm1,pm2_5,pm10 µg/m³
1B particle_count,pm1_count,pm2_5_count,pm10_count 1/m³ 5
1F illuminance lx
20 luminous_intensity cd
21 irradiance W/m²
22 wind,rainfall
24 noise dB(A)
25 turbidity
27 ph  -1
2C removals,tests,alarms,mutes,obstacles,blockages,chamber_faults,failed_tests,sounder_faults
35 low_co_alarms,medium_co_alarms,high_co_alarms
38 battery,pollution %
3A-3B distance mm
3E moisture %
3F approval_class
40 pressure_status,smoke_status,co_status,heat_status,door_status :D
"""

# For a VIFE, the unit column says what it does to the record:
#   nothing  qualifies the key; the quantity stays
#   =        makes it another quantity in the same unit
#   / or ·   divides or multiplies the unit; where no unit follows, the name is that unit
#   ^        only scales, by the exponent
#   !        is the meter's report of an error
#   else     replaces unit, scale and type: a date, a count, a duration or raw bytes
# 80 and up are no codes: they hold the list that follows the VIFE FC.
VIFES = """
00 ok ^
01 difes,storage,subunit,tariff,function,data_class,data_size !
0B vifes,vif_group,exponent,vif_for_dif,action !
12 average =
13 inverse_profile :R
14 deviation =
15 no_data,overflow,underflow,data_error !
1C cut_short !
1D ok ^
1E register_profile,compact_profile :R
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
50-53 below_first T:C
54-57 below_last T:C
58-5B above_first T:C
5C-5F above_last T:C
60-63 first T:C
64-67 last T:C
68 while_below,leakage =
6A first_begin,first_end :T
6C while_above,overflow =
6E last_begin,last_end :T
70-77 ok ^ -6
78-7B offset = -3
7D ok ^ 3
7E future =
81 l1,l2,l3,neutral,l1_l2,l2_l3,l3_l1,q1,q2,q3,q4,net
8E secondary,fine,absolute
91 ok ^:C
92 ok ^:D
93 end :T
94 inbound,outbound,liquid,gas,outdoors
A5 l1_l2,l2_l3,l3_l1
"""

MEDIA = """
00 other,oil,electricity,gas,heat_return,steam,warm_water,water,heat_cost_allocator
09 compressed_air,cooling_return,cooling_flow,heat_flow,heat_cooling,bus_component,unknown
10 irrigation,water_logger,gas_logger,gas_converter,calorific_value,hot_water,cold_water
17 dual_water,pressure,ad_converter,smoke_alarm,room_sensor,gas_detector,co_alarm,heat_alarm
1F sensor,breaker,valve
25 display
28 waste_water,garbage
30 service_tool,gateway,one_way_repeater,two_way_repeater
36 radio_system_side,radio_meter_side,wired_adapter
"""

APPLICATION_ERRORS = """
00 unspecified,unknown_ci,buffer_overflow,too_many_records,record_cut_short,too_many_difes
06 too_many_vifes
08 busy,too_many_readouts
10 unfinished,no_such_function,no_data,routing,access_denied,bad_parameter,bad_size,bad_structure
20 security_failure,security_unsupported,security_too_weak
"""


def look_up(table: str, code: int) -> tuple[str, str, int]:
    """The name, unit column and exponent of a code. The name is empty if it is reserved."""
    for step in range(16):  # no row covers more codes
        start = table.find("\n%02X" % (code - step)) + 1
        if start:
            row = table[start : table.find("\n", start)].split(" ") + ["", ""]
            codes, names, unit, exponent = row[0], row[1].split(","), row[2], int(row[3] or 0)
            if step < len(names):
                return names[step], unit, exponent
            if code <= int(codes[-2:], 16):
                return names[0], unit, exponent + step
            break
    return "", "", 0
