"""The VIF and VIFE codes of EN 13757-3.

The tables are CSV, which takes a board a third of the heap that tuples would. Rows are in the
order of their codes. Codes with no row are reserved.

first, last   The codes in hex, without the extension bit
kind, effect  As explained in decoding/values.py and in meaning.py
unit          One for all of the row's codes, or one for each
exponent      Of the first code; with one unit it rises by one a code. It suits the unit of the
              output: code 00 is 0.001 Wh, so its row has kWh and -6
"""

TABLES = {}

TABLES["primary"] = """\
first,last,name,kind,unit,exponent
00,07,energy,signed,kWh,-6
08,0F,energy,signed,MJ,-6
10,17,volume,signed,m³,-6
18,1F,mass,signed,kg,-3
20,23,on_time,signed,s min h d,
24,27,operating_time,signed,s min h d,
28,2F,power,signed,W,-3
30,37,power,signed,MJ/h,-6
38,3F,volume_flow,signed,m³/h,-6
40,47,volume_flow,signed,m³/min,-7
48,4F,volume_flow,signed,m³/s,-9
50,57,mass_flow,signed,kg/h,-3
58,5B,flow_temperature,signed,°C,-3
5C,5F,return_temperature,signed,°C,-3
60,63,temperature_difference,signed,K,-3
64,67,external_temperature,signed,°C,-3
68,6B,pressure,signed,bar,-3
6C,,date,time,,
6D,,date_time,time,,
6E,,hca_units,signed,,
70,73,averaging_time,signed,s min h d,
74,77,update_time,signed,s min h d,
78,,fabrication_number,identifier,,
79,,identification,identifier,,
7A,,bus_address,unsigned,,
7C,,custom,signed,,
7E,,any,vendor,,
7F,,vendor,vendor,,
""".encode()

TABLES["FB"] = """\
first,last,name,kind,unit,exponent
00,01,energy,signed,kWh,2
02,03,reactive_energy,signed,kvarh,
04,05,apparent_energy,signed,kVAh,
06,,cop,signed,,-1
08,09,energy,signed,MJ,2
0C,0F,energy,signed,Mcal,-1
10,11,volume,signed,m³,2
14,17,reactive_power,signed,var,
18,19,mass,unsigned,kg,5
1A,1B,humidity,unsigned,%,-1
20,,volume,signed,ft³,
21,,volume,signed,ft³,-1
22,23,volume,signed,gal,-1
24,,volume_flow,signed,gal/min,-3
25,,volume_flow,signed,gal/min,
26,,volume_flow,signed,gal/h,
28,29,power,signed,W,5
2A,,phase_u_u,signed,°,-1
2B,,phase_u_i,signed,°,-1
2C,2F,frequency,signed,Hz,-3
30,31,power,signed,MJ/h,2
34,37,apparent_power,signed,VA,
58,5B,flow_temperature,signed,°F,-3
5C,5F,return_temperature,signed,°F,-3
60,63,temperature_difference,signed,°F,-3
64,67,external_temperature,signed,°F,-3
68,,hca_k,unsigned,1/4096,
69,,hca_kq,unsigned,W,
6A,,hca_kc,unsigned,1/4096,
6B,,hca_kcr,unsigned,1/4096,
6C,,hca_kch,unsigned,1/4096,
6D,,hca_kt,unsigned,1/4096,
6E,,hca_kd,unsigned,1/4096,
70,73,temperature_limit,signed,°F,-3
74,77,temperature_limit,signed,°C,-3
78,7F,max_power_sum,signed,W,-3
""".encode()

# What differs on an electricity meter.
TABLES["FB, electricity"] = """\
first,last,name,kind,unit,exponent
23,,phase_i_u,signed,°,-1
""".encode()

TABLES["FD"] = """\
first,last,name,kind,unit,exponent
00,03,credit,signed,,-3
04,07,debit,signed,,-3
08,,access_number,unsigned,,
09,,medium,unsigned,,
0A,,manufacturer,unsigned,,
0B,,parameter_set,unsigned,,
0C,,model,unsigned,,
0D,,hardware_version,unsigned,,
0E,,firmware_version,unsigned,,
0F,,software_version,unsigned,,
10,,customer_site,identifier,,
11,,customer,identifier,,
12,,user_code,unsigned,,
13,,operator_code,unsigned,,
14,,system_code,unsigned,,
15,,developer_code,unsigned,,
16,,password,unsigned,,
17,,error_flags,bits,,
18,,error_mask,bits,,
19,,security_key,raw,,
1A,,digital_output,bits,,
1B,,digital_input,bits,,
1C,,baud_rate,unsigned,,
1D,,response_delay,unsigned,,
1E,,retries,unsigned,,
1F,,remote_control,signed,,
20,,first_storage,unsigned,,
21,,last_storage,unsigned,,
22,,storage_block,unsigned,,
23,,descriptor,unsigned,,
24,29,storage_period,unsigned,s min h d month year,
2A,,operator_data,signed,,
2B,,second,unsigned,,
2C,2F,since_readout,unsigned,s min h d,
30,,tariff_start,time,,
31,33,tariff_duration,unsigned,min h d,
34,39,tariff_period,unsigned,s min h d month year,
3A,,dimensionless,signed,,
3B,,radio_container,raw,,
3C,3F,send_period,unsigned,s min h d,
40,4F,voltage,signed,V,-9
50,5F,current,signed,A,-12
60,,resets,signed,,
61,,cumulations,signed,,
62,,control_signal,signed,,
63,,weekday,unsigned,,
64,,week,unsigned,,
65,,day_change,time,,
66,,activation,unsigned,,
67,,supplier,unsigned,,
68,6B,since_cumulation,unsigned,h d month year,
6C,6F,battery_time,unsigned,h d month year,
70,,battery_change,time,,
71,,rf_level,signed,dBm,
72,,summer_time,summer_time,,
73,,listen_window,raw,,
74,,battery_left,unsigned,d,
75,,meter_stops,unsigned,,
76,,vendor_data,raw,,
77,,container,raw,,
""".encode()

# Wind, rainfall and turbidity have no unit here because the sources disagree on it.
TABLES["FD FD"] = """\
first,last,name,kind,unit,exponent
00,,application,signed,,
01,,sub_devices,signed,,
02,03,battery_left,signed,month year,
04,,local_credit,signed,,
05,,radio_credit,signed,,
08,,installation,signed,,
10,11,co2,signed,ppm,
12,13,co,signed,ppm,
14,15,voc,signed,ppb,
16,,voc,signed,µg/m³,
17,,particles,signed,µg/m³,
18,,pm1,signed,µg/m³,
19,,pm2_5,signed,µg/m³,
1A,,pm10,signed,µg/m³,
1B,,particle_count,signed,1/m³,5
1C,,pm1_count,signed,1/m³,5
1D,,pm2_5_count,signed,1/m³,5
1E,,pm10_count,signed,1/m³,5
1F,,illuminance,signed,lx,
20,,light_intensity,signed,cd,
21,,irradiance,signed,W/m²,
22,,wind,signed,,
23,,rainfall,signed,,
24,,noise,signed,dB(A),
25,,turbidity,signed,,
27,,ph,signed,,-1
2C,,removals,signed,,
2D,,tests,signed,,
2E,,alarms,signed,,
2F,,mutes,signed,,
30,,obstacles,signed,,
31,,blockages,signed,,
32,,chamber_faults,signed,,
33,,failed_tests,signed,,
34,,sounder_faults,signed,,
35,,low_co_alarms,signed,,
36,,mid_co_alarms,signed,,
37,,high_co_alarms,signed,,
38,,battery,signed,%,
39,,pollution,signed,%,
3A,3B,distance,signed,mm,
3E,,moisture,signed,%,
3F,,approval,signed,,
40,,pressure_state,bits,,
41,,smoke_state,bits,,
42,,co_state,bits,,
43,,heat_state,bits,,
44,,door_state,bits,,
""".encode()

TABLES["VIFE"] = """\
first,last,word,effect,unit,exponent
00,,,scale,,
01,0F,bad_request,error,,
12,,average,quantity,,
13,,inverse_profile,bytes,,
14,,deviation,quantity,,
15,,no_data,error,,
16,,overflow,error,,
17,,underflow,error,,
18,,data_error,error,,
1C,,cut_short,error,,
1D,,,scale,,
1E,,indexed_profile,bytes,,
1F,,compact_profile,bytes,,
20,,per_s,quantity,/s,
21,,per_min,quantity,/min,
22,,per_h,quantity,/h,
23,,per_d,quantity,/d,
24,,per_week,quantity,/week,
25,,per_month,quantity,/month,
26,,per_year,quantity,/year,
27,,per_measurement,quantity,/measurement,
28,,per_input_0,quantity,/pulse,
29,,per_input_1,quantity,/pulse,
2A,,per_output_0,quantity,/pulse,
2B,,per_output_1,quantity,/pulse,
2C,,per_l,quantity,/l,
2D,,per_m3,quantity,/m³,
2E,,per_kg,quantity,/kg,
2F,,per_k,quantity,/K,
30,,per_kwh,quantity,/kWh,
31,,per_gj,quantity,/GJ,
32,,per_kw,quantity,/kW,
33,,per_k_l,quantity,/(K·l),
34,,per_v,quantity,/V,
35,,per_a,quantity,/A,
36,,times_s,quantity,·s,
37,,times_s_v,quantity,·s/V,
38,,times_s_a,quantity,·s/A,
39,,start,date,,
3A,,uncorrected,key,,
3B,,forward,key,,
3C,,backward,key,,
3E,,base,key,,
3F,,obis,bytes,,
40,,lower_limit,quantity,,
41,,below,count,,
42,,below_first_begin,date,,
43,,below_first_end,date,,
44,,times_flow,quantity,·°C,
45,,times_return,quantity,·°C,
46,,below_last_begin,date,,
47,,below_last_end,date,,
48,,upper_limit,quantity,,
49,,above,count,,
4A,,above_first_begin,date,,
4B,,above_first_end,date,,
4E,,above_last_begin,date,,
4F,,above_last_end,date,,
50,53,below_first,duration,s min h d,
54,57,below_last,duration,s min h d,
58,5B,above_first,duration,s min h d,
5C,5F,above_last,duration,s min h d,
60,63,first,duration,s min h d,
64,67,last,duration,s min h d,
68,,while_below,quantity,,
69,,leakage,quantity,,
6A,,first_begin,date,,
6B,,first_end,date,,
6C,,while_above,quantity,,
6D,,overflow,quantity,,
6E,,last_begin,date,,
6F,,last_end,date,,
70,77,,scale,,-6
78,7B,offset,quantity,,-3
7D,,,scale,,3
7E,,future,quantity,,
7F,,vendor,key,,
""".encode()

TABLES["VIFE after FC"] = """\
first,last,word,effect,unit,exponent
01,,l1,key,,
02,,l2,key,,
03,,l3,key,,
04,,neutral,key,,
05,,l1_l2,key,,
06,,l2_l3,key,,
07,,l3_l1,key,,
08,,q1,key,,
09,,q2,key,,
0A,,q3,key,,
0B,,q4,key,,
0C,,net,key,,
0E,,secondary,key,,
0F,,fine,key,,
10,,absolute,key,,
11,,,unsigned,,
12,,,bits,,
13,,end,date,,
14,,inbound,key,,
15,,outbound,key,,
16,,liquid,key,,
17,,gas,key,,
18,,outdoors,key,,
25,,l1_l2,key,,
26,,l2_l3,key,,
27,,l3_l1,key,,
""".encode()


def find_row(table: str, code: int) -> bytes:
    """Returns the row for a code, or nothing if the code is reserved."""
    rows = TABLES.get(table, b"")
    # Bisects the text for the last row that starts at or before the code.
    wanted, found = b"%02X" % code, 0
    digits = wanted[0] << 8 | wanted[1]  # as a number, which spares a slice at each step
    low, high = rows.find(b"\n") + 1, len(rows)
    while low < high:
        start = rows.rfind(b"\n", 0, (low + high) // 2) + 1
        end = rows.find(b"\n", start)
        if rows[start] << 8 | rows[start + 1] <= digits:
            found, low = start, end + 1
        else:
            high = start
    row = rows[found : low - 1] if found else b""
    return row if wanted <= (row[3:5] if row[3:4] != b"," else row[:2]) else b""
