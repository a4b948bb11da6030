"""The FDA6000C's registers (FDA6000 manual, 10.2; 16-bit manual, 10).

Defaults that the manuals leave to the motor are those of a 3000 rpm motor. The range of P1-13
is printed without its own default, and is taken as 0 to 1.
"""

from axisloop.tools.twins.fda.registers import parse_map, slot_rows

_ROWS = """
000A St-01  float      0 -99999.9  99999.9 r    CMD Position
000B St-02  float      0 -99999.9  99999.9 r    Current Position
000C St-03  float      0 -99999.9  99999.9 r    Position Error
000D St-04  float      0  -9999.9   9999.9 r    Motor Speed
000E St-05  float      0  -9999.9   9999.9 r    Limit speed
000F St-06  int        0        0      300 r    Torque Limit
0010 St-07  int        0     -300      300 r    Load Rate
0011 St-08  int        0     -300      300 r    Max Load Rate
0012 St-09  float      1        0    99.99 r    Program Version
0064 P1-01  int       21        0       99 rw*  Motor ID
0065 P1-02  float      0        0        0 -    JM
0066 P1-03  float      0        0        0 -    KT
0067 P1-04  float      0        0        0 -    Ls
0068 P1-05  float      0        0        0 -    Rs
0069 P1-06  float      0        0        0 -    Is
006A P1-07  float      0        0        0 -    Max SPD
006B P1-08  float      0        0        0 -    Rated SPD
006C P1-09  int        8        2       98 w*   Pole Number
006D P1-10  int       10        0       20 rw*  Power Amp Type
006E P1-11  int        0        0        9 rw*  Encoder Type
006F P1-12  int     2000        1    10000 rw*  Encoder Pulse
0070 P1-13  int        0        0        1 rw*  Parameter Lock
0071 P1-14  int        1        1       31 rw*  Slave ID
0072 P1-15  int        0        0        1 rw*  IO Input Type
00C8 P2-01  int       50        0      500 rw   PC P Gain
00C9 P2-02  int      200        0     5000 rw   SC Loop Gain
00CA P2-03  int       30        1    10000 rw   SC I TC
00CB P2-04  int      300        0      300 rw   TRQ LMT(+)
00CC P2-05  int      300        0      300 rw   TRQ LMT(-)
00CD P2-06  int        0        1       16 rw   Pulse Out Rate
00CE P2-07  int        1        0        1 rw   Current Offset
00CF P2-08  float     50        0   9999.9 rw   Brake SPD
00D0 P2-09  int       10        0    10000 rw   Brake Time
00D1 P2-10  int        0        0        2 rw   Monitor1 Select
00D2 P2-11  int        0        0        1 rw   Monitor1 ABS
00D3 P2-12  float      1        1       20 rw   Monitor1 Scale
00D4 P2-13  float      0     -100      100 rw   Monitor1 Offset
00D5 P2-14  int        1        0        2 rw   Monitor2 Select
00D6 P2-15  int        0        0        1 rw   Monitor2 ABS
00D7 P2-16  float      1        1       20 rw   Monitor2 Scale
00D8 P2-17  float      0     -100      100 rw   Monitor2 Offset
00D9 P2-18  int      300        0     1000 rw   Resonant FRQ
00DA P2-19  int      100        0     1000 rw   Resonant BW
00DB P2-20  int        0        0        1 rw   De-Resonant ENB
00DC P2-21  float      1        1      500 rw   Inertia Ratio
00DD P2-22  int        0        0        9 rw   Autotune Range
00DE P2-23  int        0        0        1 rw   Autotune ON/OFF
00DF P2-24  int        0        0        1 rw*  Parameter Init
00E0 P2-25  int        1        0        1 rw*  Power Fail
00E1 P2-26  int        1        0        1 rw   DB Control
00E2 P2-27  int        1        1       11 rw   Display Select
00E3 P2-28  float      0        0      100 rw   Zero SPD VIB RJT
00E4 P2-29  int        1        0        1 rw   Conform ON/OFF
012C P3-01  float    100        0     6000 rw#  Group SPD0
012D P3-02  float    500        0     6000 rw#  Group SPD1
012E P3-03  float   1000        0     6000 rw#  Group SPD2
012F P3-04  float   1500        0     6000 rw#  Group SPD3
0130 P3-05  int       10        0    10000 rw   Group ACC0
0131 P3-06  int       20        0    10000 rw   Group ACC1
0132 P3-07  int       30        0    10000 rw   Group ACC2
0133 P3-08  int       40        0    10000 rw   Group ACC3
0134 P3-09  int       10        0    10000 rw   Origin ACC
0135 P3-10  int       20        0    10000 rw   Group DEC0
0136 P3-11  int       30        0    10000 rw   Group DEC1
0137 P3-12  int       40        0    10000 rw   Group DEC2
0138 P3-13  int        0        0      100 rw*  Group DEC3
0139 P3-14  int        0        0   9999.9 rw*  Origin DEC
013A P3-15  float      0        0      100 rw   FDELAY
013B P3-16  float      0        0   9999.9 rw   10V Speed
013C P3-17  int        0        0        2 rw   Zero Clamp Mode
013D P3-18  float      0    -1000     1000 rw   Clamp VOLT
0190 P4-01  int        0        0      100 rw   Feedforward
0191 P4-02  float    0.1    0.001  999.999 rw   In Position
0192 P4-03  float  90000 -99999.9  99999.9 rw   FLLW ERR
0193 P4-04  int        0        0        5 rw*  Pulse Logic
0194 P4-05  int        0        0    10000 rw   FF FLT TC
0195 P4-06  int        0        0    10000 rw   S-Type TC
0196 P4-07  float      0        0     1000 rw   Backlash
0258 P6-01  float     50        0   9999.9 rw   Origin SPD0
0259 P6-02  float     10        0   9999.9 rw   Origin SPD1
025A P6-03  float     50        0      300 rw   Origin Torque
025B P6-04  float      0  -9999.9   9999.9 rw   Origin Offset
025C P6-05  float    100        0   9999.9 rw   Jog Speed0
025D P6-06  float    200        0   9999.9 rw   Jog Speed1
025E P6-07  float     50        0  99999.9 rw   INC Jog Value0
025F P6-08  float    100        0  99999.9 rw   INC Jog Value1
02BC P7-01  int        1        1    50000 rw*  Move Motor
02BD P7-02  int      100        1    50000 rw*  Move Mechanical
02BE P7-03  int        1        0        1 rw*  Move Polarity
02BF P7-04  int        0        0    50000 rw*  Turret Cycle
02C0 P7-05  int        1        1    10000 rw*  MPG Move
02C1 P7-06  int      100        1    50000 rw*  MPG Pulse
02C2 P7-07  int        0        0     1000 rw*  Angle Division
0320 P8-01  int        1        0        7 rw*  Run Mode
0321 P8-02  int       10        0    10000 rw   Stop Time
0322 P8-03  int        0        0        2 rw*  Limit Select
0323 P8-04  int        0        0        1 rw*  Soft Lim Enable
0324 P8-05  float      2 -99999.9  99999.9 rw*  Soft CCWLimit
0325 P8-06  float      0 -99999.9  99999.9 rw*  Soft CWLimit
0326 P8-07  int        0        0        1 rw*  Dog Select
0327 P8-08  int        1        0        1 rw*  Auto Origin
0328 P8-09  int        0        0       24 rw*  Origin Rule
0329 P8-10  int        0        0        1 rw   MPG Select
032A P8-11  int        0        0        1 rw   ABS ORG SET
032B P8-12  int        0        0        1 rw*  In Position Type
032C P8-13  int        0        0        2 rw*  Stop Select
032D P8-14  float      0  -99.999   99.999 rw*  Ias Offset
032E P8-15  float      0  -99.999   99.999 rw*  Ics Offset
032F P8-16  float      0   -99999    99999 rw*  Command Abs Data
0330 P8-17  float      0   -99999    99999 rw*  Current Abs Data
0331 P8-18  float      0   -99999    99999 rw*  abs counter 2
0332 P8-19  float      0   -99999    99999 rw*  abs counter 1
0333 P8-20  float      0   -99999    99999 rw*  abs counter 0
"""

REGISTERS = parse_map(_ROWS + slot_rows("P5", first=10))
