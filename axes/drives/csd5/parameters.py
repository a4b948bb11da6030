"""The CSD5's parameter map (manual: Address Maps, Monitoring Mode, appendices A and B).

Values of 32 bits take two registers, low word first. Status is read with function 4, and has addresses
of its own. A parameter in "digits" holds one hexadecimal digit per option, digit 0 lowest.
"""

from collections.abc import Iterator

from axisloop.axes.drives.parameters import DIGITS, Change, Parameter, Type

INDEXES = 64
LARGEST = 2_147_483_647
ACCELERATION = "0.01 rev/s²"

_NOW: Change = "any time"
_OFF: Change = "disabled"
_POWER: Change = "power cycle"

_Row = tuple[str, int, Type, str, int | None, int | None, str, Change]

# fmt: off
_STANDARD: tuple[_Row, ...] = (
    ("Ft-0.00",   0, "u16", "Operating mode",                        1,      12, "",           _POWER),
    ("Ft-0.01",   1, "u32", "Motor and encoder model",            None,    None, DIGITS,       _POWER),
    ("Ft-0.02",   3, "u16", "Braking, polarity and supply check",    0,  0x2113, DIGITS,       _OFF),
    ("Ft-0.03",   4, "u16", "Auto-tuning options",              0x0200,  0x9902, DIGITS,       _OFF),
    ("Ft-0.04",   5, "u16", "Load inertia over motor inertia",       0,    6000, "%",          _NOW),
    ("Ft-0.05",   6, "u16", "Battery, observer, gains, E-stop",      0,  0x1111, DIGITS,       _POWER),
    ("Ft-0.06",   7, "u16", "Feedback loss, gain switching",         0,  0x2910, DIGITS,       _NOW),
    ("Ft-0.22",  23, "u16", "Outputs: P-COM, TG-ON, BK, V-COM",      0,  0x6666, DIGITS,       _OFF),
    ("Ft-0.23",  24, "u16", "Outputs: T-LMT, V-LMT, NEAR, WARN",     0,  0x6666, DIGITS,       _OFF),
    ("Ft-0.24",  25, "u16", "Outputs: A-VLD, RDY",                   0,  0x6666, DIGITS,       _OFF),
    ("Ft-0.25",  26, "u16", "Outputs: IMO, I-DW, HOMC, O-ISEL0",     0,  0x6666, DIGITS,       _OFF),
    ("Ft-0.26",  27, "u16", "Outputs: O-ISEL1 to O-ISEL4",           0,  0x6666, DIGITS,       _OFF),
    ("Ft-0.27",  28, "u16", "Outputs: O-ISEL5, E-SEQU",              0,  0x6666, DIGITS,       _OFF),
    ("Ft-0.32",  33, "u16", "Modbus control of inputs and runs",     0,    0x12, DIGITS,       _OFF),

    ("Ft-1.00", 100, "u16", "Velocity loop response level",          1,     150, "%",          _NOW),
    ("Ft-1.01", 101, "u16", "System gain",                          10,     500, "Hz",         _NOW),
    ("Ft-1.02", 102, "u16", "Velocity P gain",                       0,   10000, "",           _NOW),
    ("Ft-1.03", 103, "u16", "Velocity I gain",                       0,   60000, "",           _NOW),
    ("Ft-1.04", 104, "u16", "Velocity D gain",                       0,    1000, "",           _NOW),
    ("Ft-1.05", 105, "u16", "Velocity error filter",                 0,    2500, "Hz",         _NOW),
    ("Ft-1.06", 106, "u16", "Position gain",                         0,     700, "Hz",         _NOW),
    ("Ft-1.07", 107, "u16", "Current command filter",                0,   10000, "Hz",         _NOW),
    ("Ft-1.08", 108, "u16", "Velocity command filter",               0,   10000, "Hz",         _NOW),
    ("Ft-1.09", 109, "u16", "Position command filter",               0,    1000, "Hz",         _NOW),
    ("Ft-1.10", 110, "u16", "Notch 1 frequency",                     0,   10000, "Hz",         _NOW),
    ("Ft-1.11", 111, "u16", "Notch 1 width",                         0,      20, "",           _NOW),
    ("Ft-1.12", 112, "u16", "Notch 2 frequency",                     0,   10000, "Hz",         _NOW),
    ("Ft-1.13", 113, "u16", "Notch 2 width",                         0,      20, "",           _NOW),
    ("Ft-1.14", 114, "u16", "Notch 2 depth",                         0,     100, "",           _NOW),
    ("Ft-1.15", 115, "u16", "Position feed-forward",                 0,     100, "%",          _NOW),
    ("Ft-1.16", 116, "u16", "Position feed-forward filter",          0,    2500, "Hz",         _NOW),
    ("Ft-1.17", 117, "u16", "When the velocity I gain is dropped",   0,       4, "",           _OFF),
    ("Ft-1.18", 118, "u16", "Threshold for dropping the I gain",     0,    3000, "",           _NOW),
    ("Ft-1.19", 119, "u16", "Velocity added at a large error",       0,     450, "rpm",        _NOW),
    ("Ft-1.20", 120, "u16", "Threshold of a large error",            0,   50000, "counts",     _NOW),
    ("Ft-1.21", 121, "u16", "Current loop bandwidth reduction",      0,       2, "",           _NOW),
    ("Ft-1.22", 122, "u16", "On-line vibration suppression",         0,    0x12, DIGITS,       _OFF),
    ("Ft-1.23", 123, "u16", "Velocity command filter as follower",   0,       1, "",           _OFF),
    ("Ft-1.24", 124, "u16", "Gain switching delay",                  0,   10000, "0.2 ms",     _NOW),
    ("Ft-1.25", 125, "u16", "Gain switching level",                  0,   10000, "",           _NOW),
    ("Ft-1.26", 126, "u16", "Gain switching hysteresis",             0,   10000, "",           _NOW),
    ("Ft-1.27", 127, "u16", "Position gain switching time",          0,   10000, "0.2 ms",     _NOW),

    ("Ft-2.00", 200, "u16", "Analog velocity scale",               100,   20000, "0.1 rpm/V",  _OFF),
    ("Ft-2.01", 201, "u16", "Jog velocity",                          0,    6000, "rpm",        _NOW),
    ("Ft-2.02", 202, "u32", "Acceleration in velocity modes",        1, LARGEST, ACCELERATION, _NOW),
    ("Ft-2.03", 204, "u32", "Deceleration in velocity modes",        1, LARGEST, ACCELERATION, _NOW),
    ("Ft-2.04", 206, "u16", "S-curve time",                          0,    5000, "ms",         _NOW),
    ("Ft-2.12", 214, "u16", "Velocity limit",                        1,    6000, "rpm",        _OFF),
    ("Ft-2.13", 215, "u16", "Source of the velocity limit",          0,       3, "",           _OFF),

    ("Ft-3.00", 300, "u16", "Pulse input and encoder output",        0,  0x1126, DIGITS,       _OFF),
    ("Ft-3.01", 301, "u16", "Gear 1 numerator",                      1,   65535, "",           _OFF),
    ("Ft-3.02", 302, "u16", "Gear 1 denominator",                    1,   65535, "",           _OFF),
    ("Ft-3.03", 303, "u16", "Encoder output numerator",              1,   32768, "",           _OFF),
    ("Ft-3.04", 304, "u16", "Encoder output denominator",            1,   32768, "",           _OFF),
    ("Ft-3.05", 305, "u16", "Gear 2 numerator",                      1,   65535, "",           _OFF),
    ("Ft-3.06", 306, "u16", "Gear 2 denominator",                    1,   65535, "",           _OFF),
    ("Ft-3.08", 308, "u16", "Pulse input filters",                   0,   0x777, DIGITS,       _OFF),

    ("Ft-4.00", 400, "u16", "Analog current scale",                  0,    1000, "0.1 %/V",    _OFF),
    ("Ft-4.01", 401, "u16", "Positive current limit",                0,     500, "%",          _NOW),
    ("Ft-4.02", 402, "u16", "Negative current limit",                0,     500, "%",          _NOW),
    ("Ft-4.03", 403, "u16", "Positive current limit under P-TL",     0,     500, "%",          _NOW),
    ("Ft-4.04", 404, "u16", "Negative current limit under N-TL",     0,     500, "%",          _NOW),
    ("Ft-4.05", 405, "u16", "Stopping current at over-travel",       0,     500, "%",          _NOW),
    ("Ft-4.06", 406, "i16", "Current bias for a hanging load",    -100,     100, "%",          _NOW),

    ("Ft-5.00", 500, "u16", "In-position window",                    0,    2500, "counts",     _NOW),
    ("Ft-5.02", 502, "u16", "Near-position window",                  0,    2500, "counts",     _NOW),
    ("Ft-5.03", 503, "u16", "Speed window",                          0,    1000, "rpm",        _NOW),
    ("Ft-5.04", 504, "u16", "Up-to-speed level",                     1,    5000, "rpm",        _NOW),
    ("Ft-5.05", 505, "u16", "Zero clamp",                            0,    5000, "rpm",        _NOW),
    ("Ft-5.06", 506, "u16", "Delay from enable to brake release",    0,   10000, "ms",         _OFF),
    ("Ft-5.07", 507, "u16", "Delay of a disable",                    0,   10000, "ms",         _OFF),
    ("Ft-5.08", 508, "u16", "Delay from disable to braking",         0,   10000, "ms",         _OFF),
    ("Ft-5.09", 509, "u16", "Speed below which the brake closes",    0,    1000, "rpm",        _OFF),
    ("Ft-5.10", 510, "u32", "Following error limit",                 0, LARGEST, "counts",     _NOW),
    ("Ft-5.12", 513, "u16", "Supply loss fault delay",              20,    1000, "ms",         _OFF),
    # The map gives 514 twice: as all of Ft-5.13, and as its low word.
    ("Ft-5.13", 514, "u32", "Signal on analog output 1",             0,      28, "",           _NOW),
    ("Ft-5.14", 516, "u32", "Signal on analog output 2",             0,      28, "",           _NOW),
    ("Ft-5.15", 518, "u32", "Scale of analog output 1",              1,   99999, "",           _NOW),
    ("Ft-5.16", 520, "u32", "Scale of analog output 2",              1,   99999, "",           _NOW),

    ("In00.00", 5000, "u16", "Start indexing on enable",             0,       1, "",           _POWER),
    ("In00.01", 5001, "u32", "Deceleration of a stopped index",      1, LARGEST, ACCELERATION, _NOW),
    ("In00.02", 5003, "u32", "Stopping distance, positive limit",    0, LARGEST, "counts",     _NOW),
    ("In00.03", 5005, "u32", "Stopping distance, negative limit",    0, LARGEST, "counts",     _NOW),
    ("In00.04", 5007, "u16", "Software limits on",                   0,       1, "",           _OFF),
    ("In00.05", 5008, "i32", "Positive software limit",       -LARGEST, LARGEST, "counts",     _OFF),
    ("In00.06", 5010, "i32", "Negative software limit",       -LARGEST, LARGEST, "counts",     _OFF),
    # Appendix B gives it one address and a range to 99,999; the map calls that address reserved.
    ("In00.07", 5012, "u16", "Index distance per revolution",        0,   65535, "",           _POWER),

    ("In01.00", 5200, "u16", "Homing type",                          0,      10, "",           _OFF),
    ("In01.01", 5201, "u16", "Home on enable (2: never)",            0,       2, "",           _POWER),
    ("In01.02", 5202, "i16", "Homing velocity and direction",    -6000,    6000, "rpm",        _OFF),
    ("In01.03", 5203, "u16", "Creep velocity",                       0,    6000, "rpm",        _OFF),
    ("In01.04", 5204, "u32", "Homing acceleration",                  1, LARGEST, ACCELERATION, _OFF),
    ("In01.05", 5206, "i32", "Move after homing",             -LARGEST, LARGEST, "counts",     _OFF),
    ("In01.06", 5208, "u16", "Home sensor polarity",                 0,       1, "",           _OFF),
    ("In01.07", 5209, "i32", "Position after homing",         -LARGEST, LARGEST, "counts",     _OFF),
    ("In01.08", 5211, "u32", "Distance before markers count",        0, LARGEST, "counts",     _OFF),
    ("In01.09", 5213, "u16", "Current that marks a hard stop",       1,     250, "%",          _OFF),
    ("In01.10", 5214, "u16", "Time at that current",                 0,    1000, "ms",         _OFF),
    ("In01.11", 5215, "u16", "Homing time limit",                    0,   65535, "s",          _OFF),
    ("In01.12", 5216, "u32", "Deceleration of a stopped homing",     1, LARGEST, ACCELERATION, _OFF),
)

_INPUT_ALLOCATIONS = (  # Ft-0.10 on; digit 0 first
    "SV-ON, P-OT, N-OT, P-CON",
    "A-RST, N-TL, P-TL, C-SEL",
    "C-DIR, C-SP1, C-SP2, C-SP3",
    "Z-CLP, INHIB, G-SEL, PCLR",
    "ABS-DT, START, C-SP4, GEAR",
    "R-ABS, BANK-SEL, A-CL, ABS-MD",
    "H-SENS, SHOME, STOP, PAUSE",
    "I-SEL0 to I-SEL3",
    "I-SEL4, I-SEL5, H-STOP, START-I",
)

_RESERVED = (  # they have addresses, and no meaning
    ("Ft-0.19", 20), ("Ft-0.20", 21), ("Ft-0.21", 22), ("Ft-0.28", 29), ("Ft-0.29", 30),
    ("Ft-0.30", 31), ("Ft-0.31", 32), ("Ft-3.07", 307), ("Ft-5.01", 501), ("Ft-5.11", 512),
)

_PER_INDEX: tuple[_Row, ...] = (
    ("In02", 5400, "u16", "type and next action",        0,    0x21, DIGITS,       _NOW),
    ("In04", 5800, "i32", "position or distance", -LARGEST, LARGEST, "counts",     _NOW),
    ("In07", 6400, "u16", "dwell",                       0,   65535, "ms",         _NOW),
    ("In08", 6600, "u16", "velocity",                    0,    6000, "rpm",        _NOW),
    ("In10", 7000, "u32", "acceleration",                1, LARGEST, ACCELERATION, _NOW),
    ("In11", 7200, "u32", "deceleration",                1, LARGEST, ACCELERATION, _NOW),
    ("In12", 7400, "u16", "next index",                  0,      63, "",           _NOW),
)

_STATUS: tuple[tuple[str, int, Type, str, str], ...] = (
    ("dis-00",     0, "i16", "Velocity",                    "rpm"),
    ("dis-01",     1, "i16", "Velocity command",            "rpm"),
    ("dis-02",     2, "i16", "Velocity error",              "rpm"),
    ("dis-03",     3, "i16", "Torque command",              "0.1 %"),
    ("dis-04",     4, "i32", "Position",                    "counts"),
    ("dis-05",     6, "i32", "Position command",            "counts"),
    ("dis-06",     8, "i32", "Position error",              "counts"),
    ("dis-07",    10, "i16", "Pulse input frequency",       "0.1 pps"),
    ("dis-08",    11, "u16", "Electrical angle",            "0.1°"),
    ("dis-09",    12, "u16", "Mechanical angle",            "0.1°"),
    ("dis-10",    13, "u16", "Regeneration load",           "%"),
    ("dis-11",    14, "u16", "DC link voltage",             "V"),
    ("dis-12",    15, "i16", "Multi-turn count",            "rev"),
    ("dis-13",    16, "i32", "Analog velocity offset",      "0.1 mV"),
    ("dis-14",    18, "i32", "Analog torque offset",        "0.1 mV"),
    ("dis-17",    33, "u16", "Software version",            ""),
    ("dis-18",    34, "u32", "Motor model",                 DIGITS),
    ("dis-19",    36, "i16", "Analog velocity input",       "0.01 V"),
    ("dis-20",    37, "i16", "Analog current input",        "0.01 V"),
    ("dis-21",    38, "u16", "Rated power of the drive",    ""),
    ("dis-22",    39, "u32", "Absolute single-turn count",  "counts"),
    ("dis-23",    41, "i32", "Encoder counter",             "counts"),
    ("fault",    100, "u16", "Fault code",                  ""),
    ("warning",  101, "u16", "Warning bits",                ""),
    ("status-1", 200, "u16", "Output functions, S_ALM to HOMC",    ""),
    ("status-2", 201, "u16", "Output functions, O_ISEL0 to E_SEQU", ""),
)

_RUN = (
    ("run-01", 2001, "Tune off-line (turns the motor)"),
    ("run-03", 2003, "Adjust the analog velocity offset"),
    ("run-04", 2004, "Adjust the analog current offset"),
    ("run-08", 2008, "Reset the alarm"),
    ("run-10", 2010, "Reset the absolute encoder"),
    ("run-11", 2011, "Store gain group 2"),
    ("run-12", 2012, "Restore the factory's parameters"),
    ("run-16", 2016, "Restart the drive"),
)
# fmt: on

_GAIN_SET = (
    ("velocity P gain", 10000, ""),
    ("velocity I gain", 60000, ""),
    ("position gain", 700, "Hz"),
    ("current command filter", 10000, "Hz"),
    ("velocity command filter", 10000, "Hz"),
)


def width(parameter: Parameter) -> int:
    """How many registers it takes."""
    return 2 if parameter.type.endswith("32") else 1


def _holding() -> Iterator[Parameter]:
    for name, address, kind, title, low, high, unit, change in _STANDARD:
        yield Parameter(name, address, kind, title, low, high, unit, change=change)
    yield Parameter("Ft-0.07", 8, "u16", "Modbus address", 1, 247, role="link")
    yield Parameter("Ft-0.08", 9, "u16", "Password", role="command")
    yield Parameter("Ft-0.09", 10, "u16", "Baud rate, format, protocol, port", 0, 0x1155, DIGITS, role="link")
    for n, signals in enumerate(_INPUT_ALLOCATIONS, 10):
        yield Parameter(f"Ft-0.{n}", n + 1, "u16", f"Inputs: {signals}", 0, 0xBBBB, DIGITS, change=_OFF)
    for name, address in _RESERVED:
        yield Parameter(name, address, "u16", "Reserved", access="r")
    for n in range(15):
        title, high, unit = _GAIN_SET[n % 5]
        yield Parameter(f"Ft-1.{28 + n}", 128 + n, "u16", f"Gain set {2 + n // 5}: {title}", 0, high, unit)
    for n in range(7):
        yield Parameter(f"Ft-2.{5 + n:02}", 207 + n, "i16", f"Preset velocity {n + 1}", -6000, 6000, "rpm")
    for group, first, kind, title, low, high, unit, _ in _PER_INDEX:
        step = 2 if kind.endswith("32") else 1
        for n in range(INDEXES):
            yield Parameter(f"{group}.{n:02}", first + step * n, kind, f"Index {n}: {title}", low, high, unit)
    for name, address, title in _RUN:
        yield Parameter(name, address, "u16", title, 1, 1, access="w", role="command")


def _status() -> Iterator[Parameter]:
    rows = list(_STATUS)
    rows += [(f"dis-15.{n + 1}", 20 + n, "u16", f"Pin states, word {n + 1}", DIGITS) for n in range(5)]
    rows += [(f"dis-16.{n + 1}", 25 + n, "u16", f"Fault history, entry {n + 1}", "") for n in range(8)]
    for name, address, kind, title, unit in sorted(rows, key=lambda row: row[1]):
        yield Parameter(name, address, kind, title, unit=unit, access="r", role="status")


PARAMETERS = {row.name: row for row in (*sorted(_holding(), key=lambda row: row.address), *_status())}
