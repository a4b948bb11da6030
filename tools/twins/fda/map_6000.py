"""The FDA6000's registers (FDA6000 manual, 10.1).

Defaults that the manual leaves to the motor are those of a 3000 rpm motor. The range of P2-31
is printed without its own default, and is taken as 0 to 1.
"""

from axisloop.tools.twins.fda.registers import parse_map

_ROWS = """
000A St-01  float      0  -9999.9   9999.9 r    Motor Speed
000B St-02  float      0  -9999.9   9999.9 r    CMD Speed
000C St-03  int        0 -9999999  9999999 r    CMD Pulse
000D St-04  int        0 -9999999  9999999 r    Feedback Pulse
000E St-05  int        0        0    99999 r    Pulse ERR
000F St-06  float      0        0   9999.9 r    Speed Limit
0010 St-07  int        0        0      300 r    Torque Limit
0011 St-08  int        0     -300      300 r    Load Rate
0012 St-09  int        0     -300      300 r    Max Load Rate
0013 St-10  float      1        0      500 r    Inertia Ratio
0014 St-11  float      1        0    99.99 r    Program version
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
00C8 P2-01  int        1        0        5 rw*  Controller Type
00C9 P2-02  int       50        0      500 rw   PC P Gain
00CA P2-03  int      200        0     5000 rw   SC Loop Gain
00CB P2-04  int       30        1    10000 rw   SC I TC
00CC P2-05  int      300        0      300 rw   TRQ LMT(+)
00CD P2-06  int      300        0      300 rw   TRQ LMT(-)
00CE P2-07  int        0        1       16 rw   Pulse Out Rate
00CF P2-08  int        1        0        1 rw   Current Offset
00D0 P2-09  float     50        0   9999.9 rw   Brake SPD
00D1 P2-10  int       10        0    10000 rw   Brake Time
00D2 P2-11  int        0        0        2 rw   Monitor1 Select
00D3 P2-12  int        0        0        1 rw   Monitor1 ABS
00D4 P2-13  float      1        1       20 rw   Monitor1 Scale
00D5 P2-14  float      0     -100      100 rw   Monitor1 Offset
00D6 P2-15  int        1        0        2 rw   Monitor2 Select
00D7 P2-16  int        0        0        1 rw   Monitor2 ABS
00D8 P2-17  float      1        1       20 rw   Monitor2 Scale
00D9 P2-18  float      0     -100      100 rw   Monitor2 Offset
00DA P2-19  int      300        0     1000 rw   Resonant FRQ
00DB P2-20  int      100        0     1000 rw   Resonant BW
00DC P2-21  int        0        0        1 rw   De-Resonant ENB
00DD P2-22  float      1        1      500 rw   Inertia Ratio
00DE P2-23  int        0        0        9 rw   Autotune Range
00DF P2-24  int        0        0        1 rw   Autotune ON/OFF
00E0 P2-25  int        0        0        1 rw*  Parameter Init
00E1 P2-26  float      0        0      100 rw   SPDIN Delay
00E2 P2-27  int        1        0        1 rw   DB Control
00E3 P2-28  int        1        1       10 rw   Display Select
00E4 P2-29  int        0        0        1 rw   Start/Stop
00E5 P2-30  int        0        0        1 rw   Emergency Type
00E6 P2-31  int        1        0        1 rw   Power fail Mode
00E7 P2-32  float      0        0      100 rw   Zero SPD VIB RJT
012C P3-01  float     10    -5000     5000 rw   Speed CMD1
012D P3-02  float    200    -5000     5000 rw   Speed CMD2
012E P3-03  float    500    -5000     5000 rw   Speed CMD3
012F P3-04  float   1000    -5000     5000 rw   Speed CMD4
0130 P3-05  float   1500    -5000     5000 rw   Speed CMD5
0131 P3-06  float   2000    -5000     5000 rw   Speed CMD6
0132 P3-07  float   3000    -5000     5000 rw   Speed CMD7
0133 P3-08  int        0        0   100000 rw   Accel Time
0134 P3-09  int        0        0   100000 rw   Decel Time
0135 P3-10  int        0        0        1 rw*  S Type ENB
0136 P3-11  float    100        0   9999.9 rw   Zero Speed
0137 P3-12  float    100        0   9999.9 rw   Inspeed Range
0138 P3-13  float   3000        0   9999.9 rw*  10V Speed
0139 P3-14  float      0    -1000     1000 rw   SPD CMD OFFS
013A P3-15  int        0        0        2 rw   Zero Clamp Mode
013B P3-16  float      0    -1000     1000 rw   Clamp VOLT
013C P3-17  float      0        0      100 rw*  FDELAY
013D P3-18  int        0        0        1 rw*  Override ON/OFF
0190 P4-01  int        0        0      100 rw   Feedforward
0191 P4-02  int        0        0    10000 rw   FF FLT TC
0192 P4-03  int        0        0    10000 rw   CMD FLT TC
0193 P4-04  int      100        0    99999 rw   In Position
0194 P4-05  int    20000        0    99999 rw   FLLW ERR
0195 P4-06  int        1        1    99999 rw*  ELCTR Gear1 NUM
0196 P4-07  int        1        1    99999 rw*  ELCTR Gear1 DEN
0197 P4-08  int        1        1    99999 rw*  ELCTR Gear2 NUM
0198 P4-09  int        2        1    99999 rw*  ELCTR Gear2 DEN
0199 P4-10  int        1        1    99999 rw*  ELCTR Gear3 NUM
019A P4-11  int        3        1    99999 rw*  ELCTR Gear3 DEN
019B P4-12  int        1        1    99999 rw*  ELCTR Gear4 NUM
019C P4-13  int        4        1    99999 rw*  ELCTR Gear4 DEN
019D P4-14  int        1        0        5 rw*  Pulse Logic
019E P4-15  int        0        0    10000 rw*  Backlash
01F4 P5-01  float      0        0     1000 rw   TRQ CMD TC
01F5 P5-02  int      100        0      300 rw*  10V Torque
01F6 P5-03  float      0    -1000     1000 rw   Torque OFFS
0258 tS-01  float    100    -5000     5000 rw   Command[RPM]
02BC tS-11  float    100    -5000     5000 rw   Auto Jog Speed1
02BD tS-12  float   -200    -5000     5000 rw   Auto Jog Speed2
02BE tS-13  float    300    -5000     5000 rw   Auto Jog Speed3
02BF tS-14  int        1        1    50000 rw   Auto Jog Time1
02C0 tS-15  int        2        1    50000 rw   Auto Jog Time2
02C1 tS-16  int        3        1    50000 rw   Auto Jog Time3
0320 P7-01  int        0        0        1 rw   Speed Gain Mode
0321 P7-02  float    200  -9999.9   9999.9 rw   SC Gain-1 Speed
0322 P7-03  int      200        0     5000 rw   SC P Gain-01
0323 P7-04  int       50        1    10000 rw   SC I TC-01
0324 P7-05  float   1000  -9999.9   9999.9 rw   SC Gain-2 Speed
0325 P7-06  int      200        0     5000 rw   SC P Gain-02
0326 P7-07  int      100        1    10000 rw   SC I TC-02
0327 P7-08  int        0        0        1 rw   CURNT Gain Mode
0328 P7-09  float    200  -9999.9   9999.9 rw   CC Gain-1 Speed
0329 P7-10  int     4000        0     5000 rw   CC P Gain-01
032A P7-11  int     1000        1    10000 rw   CC I TC-01
032B P7-12  float   1000  -9999.9   9999.9 rw   CC Gain-2 Speed
032C P7-13  int     4000        0     5000 rw   CC P Gain-02
032D P7-14  int     1000        1    10000 rw   CC I TC-02
032E P7-15  int        0        0        8 rw   Current Filter
"""

REGISTERS = parse_map(_ROWS)
