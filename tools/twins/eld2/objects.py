"""The 2ELD2's dictionary (manual, chapter 4). What the manual leaves open is as in the LD2-CAN's EDS."""

import re

from axisloop.tools.twins.canopen_slave.dictionary import (
    I8,
    I16,
    I32,
    U8,
    U16,
    U32,
    Entries,
    Entry,
    communication,
    pdo,
    record,
    text,
)

LARGEST = 2**31 - 1

PARAMETERS: dict[int, tuple[int, int, int]] = {
    # Index (Pr1.02 is 0x2102): lowest, highest, default
    0x2000: (0, 32767, 1),  # model following
    0x2001: (0, 9, 8),  # control mode. The manual's default is 0; only 8 obeys the bus
    0x2002: (0, 2, 0),  # automatic tuning
    0x2003: (50, 81, 70),  # stiffness
    0x2004: (0, 10000, 250),  # inertia ratio, %
    0x2006: (0, 1, 0),  # direction
    0x2008: (0, 32767, 0),  # command counts in a revolution
    0x2013: (0, 500, 300),  # torque limit, %
    0x2014: (0, 500, 30),  # position deviation limit, 0.1 rev
    0x2015: (0, 15, 0),  # absolute encoder
    0x2016: (10, 50, 20),  # braking resistor, ohms
    0x2017: (0, 100, 100),  # braking resistor, W
    0x2019: (0, 1000, 0),  # friction compensation
    0x2023: (0, 32767, 2),  # node ID, where the rotary switch is at 0
    0x2024: (0, 7, 0),  # bit rate
    0x2100: (0, 30000, 320),  # position gain, 0.1/s
    0x2101: (0, 32767, 180),  # velocity gain, 0.1 Hz
    0x2102: (0, 10000, 310),  # integral time, 0.1 ms
    0x2103: (0, 31, 15),  # velocity filter
    0x2104: (0, 2500, 126),  # torque filter
    0x2105: (0, 30000, 380),  # the same five, second set
    0x2106: (0, 32767, 180),
    0x2107: (0, 10000, 10000),
    0x2108: (0, 31, 15),
    0x2109: (0, 2500, 126),
    0x2110: (0, 1000, 300),  # velocity feed-forward, 0.1 %
    0x2111: (0, 6400, 50),
    0x2112: (0, 1000, 0),  # torque feed-forward
    0x2113: (0, 6400, 0),
    0x2115: (0, 10, 0),  # gain switching
    0x2117: (0, 20000, 50),
    0x2118: (0, 20000, 33),
    0x2119: (0, 10000, 33),
    0x2137: (0, 0x7FFF, 0),  # special functions. Only 8.2.2 lists it
    0x2200: (0, 4, 0),  # adaptive filter
    0x2201: (50, 2000, 2000),  # notches
    0x2202: (0, 20, 2),
    0x2203: (0, 99, 0),
    0x2204: (50, 2000, 2000),
    0x2205: (0, 20, 2),
    0x2206: (0, 99, 0),
    0x2207: (50, 4000, 4000),
    0x2214: (0, 2000, 0),  # damping frequency: 0, or 10 and up
    0x2222: (0, 32767, 0),  # command filters
    0x2223: (0, 10000, 0),
    0x2300: (0, 3, 0),  # Pr3.00 to Pr3.13 have their ranges only in 8.2.2
    0x2303: (0, 1, 0),
    **dict.fromkeys((0x2304, 0x2305, 0x2306, 0x2307, 0x2308, 0x2309, 0x2310, 0x2311), (-10000, 10000, 0)),
    0x2312: (0, 10000, 100),
    0x2313: (0, 10000, 100),
    0x2314: (0, 1000, 0),  # S-curve time
    0x2324: (0, 6000, 3000),  # highest speed, r/min
    0x2400: (0, 0xFFFFFF, 0),  # functions of DI1 to DI6
    0x2401: (0, 0xFFFFFF, 0),
    0x2402: (0, 0xFFFFFF, 0x14),
    0x2403: (0, 0xFFFFFF, 0x16),
    0x2404: (0, 0xFFFFFF, 0x01),
    0x2405: (0, 0xFFFFFF, 0x02),
    0x2410: (0, 0xFFFFFF, 0x01),  # functions of DO1 and DO2
    0x2411: (0, 0xFFFFFF, 0x02),
    0x2431: (0, 10000, 10),  # in-position range
    0x2432: (0, 4, 0),
    0x2433: (0, 15000, 0),
    0x2434: (10, 2000, 50),  # zero speed, r/min
    0x2435: (10, 20000, 50),  # speed coincidence, r/min
    0x2436: (10, 20000, 1000),  # at speed, r/min
    0x2437: (0, 10000, 0),  # holding brake
    0x2438: (0, 3000, 0),
    0x2439: (30, 3000, 30),
    0x2443: (0, 1, 0),  # E-STOP input: 0 alarm, 1 stop only
    0x2504: (0, 2, 0),  # limit switches: 0 stop, 1 ignored, 2 alarm
    0x2506: (0, 5, 0),  # how it stops at servo-off
    0x2511: (0, 500, 0),  # emergency stop torque
    0x2512: (0, 115, 0),  # overload level
    0x2513: (0, 20000, 0),  # overspeed level, r/min
    0x2515: (0, 255, 0),  # input filter
    0x2520: (0, 2, 2),  # unit of Pr4.31
    0x2521: (0, 2, 0),  # which torque limits apply
    0x2522: (0, 500, 300),  # second torque limit
    0x2523: (0, 300, 0),  # torque warnings
    0x2524: (0, 300, 0),
    0x2537: (0, 5000, 500),  # time at the torque limit that ends a search for a hard stop, ms
    0x2604: (0, 10000, 300),  # jog speed
    0x2607: (-100, 100, 0),  # torque offsets
    0x2608: (-100, 100, 0),
    0x2609: (-100, 100, 0),
    0x2611: (50, 100, 100),  # current response. 4.2.7 misprints the default as 1000
    0x2612: (-300, 300, 50),
    0x2613: (0, 10000, 0),
    0x2614: (0, 1000, 500),
    0x2620: (0, 1200, 10),  # trial run
    0x2621: (0, 30000, 100),
    0x2622: (0, 32767, 1),  # 4.2.7 prints 32797 here and below
    0x2625: (0, 32767, 100),
    0x2626: (0, 1, 1),
    0x2633: (0, 32767, 0),  # multi-turn position
    0x2658: (-LARGEST, LARGEST, 0),
    0x2659: (-LARGEST, LARGEST, 0),
    0x2661: (0, 1000, 10),
    0x2662: (0, 99, 0),
    0x2663: (0, 32767, 0),
}

RPDO_MAPS = (
    (0x6040_0010, 0x607A_0020, 0x6060_0008),
    (0x6081_0020, 0x6083_0020),
    (0x6040_0010, 0x60FF_0020, 0x6060_0008),
    (0x6083_0020, 0x6084_0020),
)
TPDO_MAPS = (
    (0x6041_0010,),
    (0x6041_0010, 0x6064_0020, 0x6061_0008),
    (0x6064_0020, 0x606C_0020),
    (0x6064_0020, 0x60FD_0020),
)


def _setting(kind: str, default: int = 0, low: int | None = None, high: int | None = None) -> Entry:
    return Entry(kind, "rw", default, low, high, "rt")


def _reading(kind: str, default: int = 0) -> Entry:
    return Entry(kind, "ro", default, pdo="t")


PROFILE: Entries = {
    0x603F_00: _reading(U16),
    0x6040_00: _setting(U16),
    0x6041_00: _reading(U16),
    0x605A_00: Entry(I16, "rw", 2, 0, 7),
    0x605B_00: Entry(I16, "rw", 0, 0, 1),
    0x605C_00: Entry(I16, "rw", 0, 0, 1),
    0x605D_00: Entry(I16, "rw", 1, 1, 3),
    0x605E_00: Entry(I16, "rw", 0, 0, 2),
    0x6060_00: _setting(I8, 1),
    0x6061_00: _reading(I8),
    0x6062_00: _reading(I32),
    0x6063_00: _reading(I32),
    0x6064_00: _reading(I32),
    0x606B_00: Entry(I32, "ro"),
    0x606C_00: _reading(I32),
    0x6071_00: _setting(I16, 0, -5000, 5000),
    0x6072_00: _setting(U16, 3000, 0, 5000),
    0x6073_00: _setting(U16, 3000, 0, 5000),
    0x6074_00: _reading(I16),
    0x6075_00: _setting(U32, 3000, 0, LARGEST),
    0x6076_00: _setting(U32, 3000, 0, LARGEST),
    0x6077_00: _reading(I16),
    0x6078_00: _reading(I16),
    0x6079_00: _reading(U32, 48_000),  # the manual's I16 could not hold the supply in mV
    0x607A_00: _setting(I32),
    0x607C_00: _setting(I32),
    **record(0x607D, Entry(I32), Entry(I32)),
    0x607E_00: _setting(U8),
    0x607F_00: _setting(U32, LARGEST),
    0x6080_00: _setting(U32, 5000),
    0x6081_00: _setting(U32, 10_000),
    0x6083_00: _setting(U32, 10_000),
    0x6084_00: _setting(U32, 10_000),
    0x6085_00: _setting(U32, 10_000_000),
    0x6087_00: _setting(U32, 100),
    **record(0x6091, _setting(U32, 1, 1), _setting(U32, 1, 1)),
    **record(0x6092, _setting(U32, 10_000, 1), _reading(U32, 1)),
    0x6098_00: _setting(I8, 19, -6, 37),
    **record(0x6099, _setting(U32, 10_000), _setting(U32, 5000)),
    0x609A_00: _setting(U32, 10_000),
    0x60C5_00: _setting(U32, 100_000_000),
    0x60C6_00: _setting(U32, 100_000_000),
    0x60E0_00: _setting(U16, 3000),
    0x60E1_00: _setting(U16, 3000),
    0x60F4_00: _reading(I32),
    0x60FA_00: _reading(I32),
    0x60FC_00: _reading(I32),
    0x60FD_00: _reading(U32),
    **record(0x60FE, _setting(U32), _setting(U32, LARGEST)),
    0x60FF_00: _setting(I32),
    0x6502_00: Entry(U32, "ro", 0x0003_002D),  # as reported; the manual has 0x2D
}


def dictionary(node_id: int, resolution: int, room: int = 4) -> Entries:
    """`room` is the number of entries in a PDO map."""
    entries = {
        0x1000_00: Entry(U32, "ro", 0x0002_0192),
        **communication(node_id, consumers=5, heartbeat_ms=2000),
        0x1008_00: text("2ELD2-CAN"),
        0x1009_00: text("V1.00"),
        0x100A_00: text("V1.00"),
        **record(0x1018, *(Entry(U32, "ro", value) for value in (0x331, 5, 0x100, node_id))),
        **{
            index << 8: Entry(I32, "rw", usual, low, high) for index, (low, high, usual) in PARAMETERS.items()
        },
        0x5004_00: Entry(U8, "ro", 6),
        0x5004_06: Entry(U16, "rw", 2000),  # bus watchdog, ms (appendix 1)
        0x5012_00: Entry(U8, "ro", 4),
        0x5012_04: Entry(U16, "rw", 5),  # homing options (6.7.3)
        **PROFILE,
        **record(0x608F, _reading(U32, resolution), _reading(U32, 1)),
    }
    for n in range(4):
        entries |= pdo(0x1400 + n, 0x200 + 0x100 * n + node_id, RPDO_MAPS[n], room)
        entries |= pdo(0x1800 + n, 0x180 + 0x100 * n + node_id, TPDO_MAPS[n], room, inhibit=100 if n else 20)
    return entries


def parameter_name_in_hex(name: str) -> str:
    """Pr1.02 as 0x2102; any other name as it is."""
    return re.sub(r"(?i)^Pr(\d)\.(\d\d)$", r"0x2\1\2", name)
