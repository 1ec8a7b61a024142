"""The VIF and VIFE codes of EN 13757-3 that most meters use.

vif_fb.py, vif_fd.py and vif_vife.py have all the others.

The tables are CSV, which takes a board a third of the heap that tuples would. Rows are in the
order of their codes. Codes with no row in any file are reserved.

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

TABLES["FD"] = """\
first,last,name,kind,unit,exponent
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
17,,error_flags,bits,,
1A,,digital_output,bits,,
1B,,digital_input,bits,,
3A,,dimensionless,signed,,
40,4F,voltage,signed,V,-9
50,5F,current,signed,A,-12
60,,resets,signed,,
61,,cumulations,signed,,
74,,battery_left,unsigned,d,
""".encode()

TABLES["VIFE"] = """\
first,last,word,effect,unit,exponent
00,,,scale,,
15,,no_data,error,,
18,,data_error,error,,
22,,per_h,quantity,/h,
28,,per_input_0,quantity,/pulse,
29,,per_input_1,quantity,/pulse,
3B,,forward,key,,
3C,,backward,key,,
6E,,last_begin,date,,
6F,,last_end,date,,
70,77,,scale,,-6
7D,,,scale,,3
7E,,future,quantity,,
7F,,vendor,key,,
""".encode()
