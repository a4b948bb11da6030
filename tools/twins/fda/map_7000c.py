"""The FDA7000C's registers (FDA7000C manual, 10.1, by its hex column).

The defaults of P07-03, P07-04 and P07-07 to P07-09 are not legible, and are taken as 0.
"""

from axisloop.tools.twins.fda.registers import parse_map, slot_rows

_ROWS = """
000A StE-01 int     1203      100     1330 r    Display Select
000B StE-02 float      0  -9999.9   9999.9 r    Command Speed
000C StE-03 float      0  -9999.9   9999.9 r    Motor Speed
000D StE-04 float   3000        0   9999.9 r    CCW Speed Limit
000E StE-05 float  -3000  -9999.9        0 r    CW Speed Limit
000F StE-06 float      0 -99999.9  99999.9 r    COMSEL command
0010 StE-07 int        0   -99999    99999 r    Command position
0011 StE-08 int        0   -99999    99999 r    Current position
0012 StE-09 int        0   -99999    99999 r    Position error
0013 StE-10 float      0     -300      300 r    Command Torque
0014 StE-11 float      0     -300      300 r    Load Rate
0015 StE-12 float      0     -300      300 r    Max Load Rate
0016 StE-13 float  275.4        0      300 r    CCW TRQ LMT
0017 StE-14 float -275.4     -300        0 r    CW TRQ LMT
0018 StE-15 float      2        0       50 r    Inertia Ratio
0019 StE-16 int        0        0    99999 r    MULTI Turns
001A StE-17 int        0        0   131072 r    Single Turn
001B StE-18 float      1        0    99.99 r    PROG Version
001C StE-19 int        0        0    99999 r    I/O Status
001D StE-20 int        0        0   131072 r    ABS org single turn
001E StE-21 int        0   -99999    99999 r    ABS org multi turn
001F StE-22 float      0        0  359.999 r    1 turn Angle
0020 StE-23 int        0        0     1203 r    Warning status
0021 StE-24 int        0        0    99999 r    COMSEL status
0064 P01-01 int       21        0      500 rw*  Motor ID
0065 P01-02 float      0     0.01   999.99 -    Inertia
0066 P01-03 float      0      0.1   999.99 -    TRQ Constant
0067 P01-04 float      0    0.001   99.999 -    Phase Inductance
0068 P01-05 float      0    0.001   99.999 -    Phase Resistance
0069 P01-06 float      0     0.01   999.99 -    Rated Current
006A P01-07 float   3000        0     9999 r    Rated Speed
006B P01-08 float   5000        0     9999 r    MAX Speed
006C P01-09 float      0        0     9999 -    Rated TRQ
006D P01-10 int        8        2       98 r    Pole Number
006E P01-11 int       24        0      999 rw*  Drive ID
006F P01-12 int        1        0       10 rw*  Encoder ID
0070 P01-13 int     2000        1    32768 rw*  Encoder Pulse
0071 P01-14 int     2000        1   131072 rw   Pulse Out Rate
0072 P01-15 int        0        0       15 rw*  COM Baud Rate
0073 P01-16 int        0        0        1 rw*  Serial I/O
0074 P01-17 int        1        0       31 rw*  Serial ID
0075 P01-18 int        0        0        1 rw   Parameter Lock
0076 P01-19 int        3        1        3 rw   Abs Data Format
0077 P01-20 int        0        0        1 rw   Modbus type
00C8 P02-01 float    300        0      300 rw   CCW TRQ LMT
00C9 P02-02 float   -300     -300        0 rw   CW TRQ LMT
00CA P02-03 float   3000        0     6000 rw   CCW Speed Limit
00CB P02-04 float  -3000    -6000        0 rw   CW Speed Limit
00CC P02-05 float     50        0   9999.9 rw   Brake Speed
00CD P02-06 float     50        0    10000 rw   Brake Time
00CE P02-07 int        2        0        3 rw   DB Mode
00CF P02-08 int        0        0        2 rw   Notch Filter1
00D0 P02-09 float    300       50     2000 rw   NF Frequency1
00D1 P02-10 float     95       10     99.9 rw   NF Bandwidth1
00D2 P02-11 int        0        0        1 rw   Notch Filter2
00D3 P02-12 float    500       50     2000 rw   NF Frequency2
00D4 P02-13 float     95       10     99.9 rw   NF Bandwidth2
00D5 P02-14 float    800      100     5000 rw   Gain ADJ Speed1
00D6 P02-15 float    100       10      500 rw   Gain ADJ Speed2
00D7 P02-16 float    150       50      300 rw   Gain ADJ TRQ1
00D8 P02-17 float     50        0      300 rw   Gain ADJ TRQ2
00D9 P02-18 int        7        1       19 rw   System Response
00DA P02-19 float      2        1       50 rw   Inertia Ratio
00DB P02-20 float    1.3        0     1000 rw   TRQ Filter TC
00DC P02-21 int        0        0        1 rw   Auto Tuning
00DD P02-22 int        0        0        1 rw*  Parameter INIT
00DE P02-23 float     10        0     1000 rw   Servo off delay time
00DF P02-24 int        0        0        1 rw   CW Limit logic
00E0 P02-25 int        0        0        1 rw   CCW Limit logic
00E1 P02-26 int        0        0        1 rw   Servo On/Off logic
00E2 P02-27 int        0        0        1 rw*  Stop mode
00E3 P02-28 int    65535        0    65535 rw   Multi turns limit
00E4 P02-29 int        0        0        1 rw   BATT alarm select
00E5 P02-30 int      100       10    10000 rw   BATT warning filter
012C P03-01 int        1        1        4 rw*  Speed Gain Mode
012D P03-02 float     30        0     1000 rw   SC Loop Gain1
012E P03-03 float     30        0    10000 rw   SC TC1
012F P03-04 float     35        0     1000 rw   SC Loop Gain2
0130 P03-05 float     25        0    10000 rw   SC TC2
0131 P03-06 float    100        0   9999.9 rw   Group Speed 0
0132 P03-07 float    500        0   9999.9 rw   Group Speed 1
0133 P03-08 float   1000        0   9999.9 rw   Group Speed 2
0134 P03-09 float   1500        0   9999.9 rw   Group Speed 3
0135 P03-10 int       10        0    10000 rw   Group Acc 0
0136 P03-11 int       20        0    10000 rw   Group Acc 1
0137 P03-12 int       30        0    10000 rw   Group Acc 2
0138 P03-13 int       40        0    10000 rw   Group Acc 3
0139 P03-14 int       10        0    10000 rw   Org/Jog Acc
013A P03-15 int       10        0    10000 rw   Group Dec 0
013B P03-16 int       20        0    10000 rw   Group Dec 1
013C P03-17 int       30        0    10000 rw   Group Dec 2
013D P03-18 int       40        0    10000 rw   Group Dec 3
013E P03-19 int       10        0    10000 rw   Org/Jog Dec
013F P03-20 float    100        0      100 rw   PI-IP Control %
0140 P03-21 float      0        0      100 rw   Friction COMPEN
0141 P03-22 float      0        0      100 rw   Load COMPEN
0142 P03-23 float      0        0     9000 rw   S-Mode TC
0143 P03-24 float      0        0     2000 rw   Analog CMD TC
0144 P03-25 float   1500        0   9999.9 rw   Analog +10[V] RPM
0145 P03-26 int        0        0        1 rw   Auto Offset
0146 P03-27 float      0    -1000     1000 rw   Manual Offset
0147 P03-28 int        0        0        2 rw   Clamp Mode
0148 P03-29 float      0    -1000     1000 rw   Clamp Voltage
0149 P03-30 float      0        0     2000 rw   F/Back TC
014A P03-31 float    0.1        0     1000 rw   Zero SPD VIB REJ
014B P03-32 int        0        0        3 rw   Feedforward TRQ
014C P03-33 int        0        0      300 rw   Analog TRQ Limit
014D P03-34 float      0        0     2000 rw   Analog TRQ TC
014E P03-35 float    100        0      300 rw   10[V] TRQ
014F P03-36 int        0        0        1 rw   Auto Offset
0150 P03-37 float      0    -1000     1000 rw   Manual Offset
0190 P04-01 int        1        1        5 rw   POS Gain Mode
0191 P04-02 int        1        0        5 rw   POS Pulse Type
0192 P04-03 float      0        0      100 rw   Feedforward
0193 P04-04 float     30        0      500 rw   PC P Gain1
0194 P04-05 float     35        0      500 rw   PC P Gain2
0195 P04-06 float      0        0  99999.9 rw   PI-P Pulse ERR
0196 P04-07 float    0.1    0.001  999.999 rw   IN Position
0197 P04-08 float  90000 -99999.9  99999.9 rw   Follow ERR
0198 P04-09 float      0        0     2000 rw   POS CMD TC
0199 P04-10 float      0        0     2000 rw   FF TC
019A P04-11 float      0    -1000     1000 rw   Bias SPD COMPEN
019B P04-12 float   0.05        0        1 rw   Bias Pulse Band
019C P04-13 float      0        0  99999.9 rw   Backlash COMPEN
019D P04-14 int        0        0        1 rw   Pulse Clear
0258 P06-01 float     50        0   9999.9 rw   ORG Speed 0
0259 P06-02 float     10        0   9999.9 rw   ORG Speed 1
025A P06-03 float     50        0      300 rw   Damper Origin TRQ
025B P06-04 float      0  -9999.9   9999.9 rw   Origin Offset
025C P06-05 int        0        0        2 rw   KeyJog mode
025D P06-06 float    100        0   9999.9 rw   Jog Speed 0
025E P06-07 float    200        0   9999.9 rw   Jog Speed 1
025F P06-08 int        0        0        2 rw   IncJog Mod
0260 P06-09 float     50 -99999.9  99999.9 rw   IncJog Move 0
0261 P06-10 float    100 -99999.9  99999.9 rw   IncJog Move 1
0262 P06-11 int        0        0        1 rw   ORG warning select
0263 P06-12 int        0        1       32 rw   Comsel Jog
02BC P07-01 int        1        1    10000 rw   Move Motor
02BD P07-02 int      100        1    65535 rw   Move Mechanic
02BE P07-03 int        0        0        3 rw   Polarity
02BF P07-04 int        0        0    10000 rw   Turret cycle
02C0 P07-05 int        1        0    10000 rw   Move Motor
02C1 P07-06 int      100        0   131072 rw   MPG Pulse
02C2 P07-07 int        0        0    10000 rw   Angle division
02C3 P07-08 int        0        0        2 rw   Angle division Set
02C4 P07-09 int        0        0       32 rw   Position teach
0320 P08-01 int        1        0        6 rw   Run Mode
0321 P08-02 int       10        0    10000 rw   Stop time
0322 P08-03 int        0        0        3 rw   ABS. step
0323 P08-04 int        0        0        2 rw   Limit select
0324 P08-05 int        0        0        1 rw   Soft Limit select
0325 P08-06 float  99999  -100000   100000 rw   Soft CCW Limit
0326 P08-07 float -99999  -100000   100000 rw   Soft CW Limit
0327 P08-08 int        0        0        1 rw   Dog select
0328 P08-09 int        0        0        1 rw   Auto Origin
0329 P08-10 int        2        0       28 rw   Origin Rule
032A P08-11 int        0        0        2 rw   MPG Select
032B P08-12 int        0        0        1 rw   ABS Origin
032C P08-13 int        1        0        1 rw   Inpos type
032D P08-14 int        0        0        1 rw   Inpos ON/OFF
032E P08-15 int        0        0        1 rw   Stop select
032F P08-16 int        0        0        1 rw   CW/CCWJOG logic
0330 P08-17 int        0        0        4 rw   OUTPUT SELECT
0331 P08-18 int        0        0        1 rw   OP/ALM SELECT
0384 P09-01 int        0        0        4 rw   Monitor1
0385 P09-02 int        0        0        1 rw   Monitor2
0386 P09-03 float      1      0.1     2000 rw   Monitor ABS1
0387 P09-04 float      0    -1000     1000 rw   Monitor ABS2
0388 P09-05 int        1        0        4 rw   Monitor Scale1
0389 P09-06 int        0        0        1 rw   Monitor Scale2
038A P09-07 float      1      0.1     2000 rw   Monitor Offset1
038B P09-08 float      0    -1000     1000 rw   Monitor Offset2
"""

REGISTERS = parse_map(_ROWS + slot_rows("P05", first=0))
