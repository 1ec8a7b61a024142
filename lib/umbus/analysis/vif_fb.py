"""The codes after VIF FB, which load only when met. vif_tables.py explains the columns."""

TABLES = {}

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
