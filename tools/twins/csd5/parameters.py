"""The CSD5's parameters (Modbus manual: Address Maps, appendices A and B).

A parameter made of digits keeps one in each hexadecimal place, with digit 0 lowest.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from enum import Flag
from typing import NamedTuple

INDEXES = 64
MOST = 2**31 - 1
PRESET_VELOCITY, INDEXING = 7, 12  # values of Ft-0.00


class Change(Flag):
    """When a parameter may be written, and when the new value starts to count."""

    ALWAYS = 0
    SERVO_OFF = 1
    AFTER_POWER_CYCLE = 2


ANY, OFF, CYCLE = Change.ALWAYS, Change.SERVO_OFF, Change.AFTER_POWER_CYCLE


class Parameter(NamedTuple):
    name: str
    address: int
    words: int
    allowed: Container[int]
    default: int
    change: Change
    signed: bool


@dataclass(frozen=True)
class Digits:
    """The values whose digits lie between those of `lowest` and those of `highest`."""

    highest: int
    lowest: int = 0

    def __contains__(self, value: object) -> bool:
        return (
            isinstance(value, int)
            and 0 <= value <= 0xFFFF
            and all(digit(self.lowest, n) <= digit(value, n) <= digit(self.highest, n) for n in range(4))
        )


def digit(value: int, place: int) -> int:
    return value >> 4 * place & 0xF


def _span(low: int, high: int) -> range:
    return range(low, high + 1)


_WORD = _span(0, 0xFFFF)
_COUNTS = _span(-MOST, MOST)
_RATE = _span(1, MOST)
_RPM = _span(-6000, 6000)
_SIGNALS = frozenset(range(29)) - {15, 23, 25, 26}
_GAIN_SET = ((10000, 60), (60000, 26), (700, 20), (10000, 300), (10000, 1000))

# Words, values allowed, default, change. Numbers and addresses count up from a group's first row.
_Row = tuple[int, Container[int], int, Change]
_GROUPS: dict[tuple[str, int], list[_Row]] = {
    ("Ft-0", 0): [
        (1, frozenset(_span(1, 12)) - {11}, 1, OFF | CYCLE),  # 00 operating mode
        (2, _span(0, 2**32 - 1), 0x1104A, OFF | CYCLE),  # 01 motor; no default is given
        (1, Digits(0x2113), 0, OFF),  # 02 stopping, polarity, mains
        (1, Digits(0x9902, 0x0200), 0x0701, OFF),  # 03 auto tuning
        (1, _span(0, 6000), 100, ANY),  # 04 inertia ratio
        (1, Digits(0x1111), 0, OFF | CYCLE),  # 05 auxiliary functions 1
        (1, Digits(0x2910), 0, ANY),  # 06 auxiliary functions 2
        (1, _span(1, 247), 1, ANY),  # 07 address
        (1, _WORD, 0, ANY),  # 08 password
        (1, Digits(0x1155), 0x0005, ANY),  # 09 serial port
        (1, Digits(0xBBBB), 0x4BB1, OFF),  # 10 input allocation
        (1, Digits(0xBBBB), 0x0765, OFF),  # 11
        *[(1, Digits(0xBBBB), 0, OFF)] * 10,  # 12 to 21
        (1, Digits(0x6666), 0x0321, OFF),  # 22 output allocation
        *[(1, Digits(0x6666), 0, OFF)] * 9,  # 23 to 31
        (1, Digits(0x12), 0, OFF),  # 32 control authority
    ],
    ("Ft-1", 100): [
        (1, _span(1, 150), 50, ANY),  # 00 response level
        (1, _span(10, 500), 50, ANY),  # 01 system gain, Hz
        (1, _span(0, 10000), 60, ANY),  # 02 velocity P
        (1, _span(0, 60000), 26, ANY),  # 03 velocity I
        (1, _span(0, 1000), 0, ANY),  # 04 velocity D
        (1, _span(0, 2500), 30, ANY),  # 05 velocity error filter
        (1, _span(0, 700), 20, ANY),  # 06 position Kp, Hz
        (1, _span(0, 10000), 300, ANY),  # 07 current filter
        (1, _span(0, 10000), 1000, ANY),  # 08 velocity filter
        (1, _span(0, 1000), 0, ANY),  # 09 position filter
        (1, _span(0, 10000), 10000, ANY),  # 10 first notch
        (1, _span(0, 20), 10, ANY),  # 11 its width
        (1, _span(0, 10000), 10000, ANY),  # 12 second notch
        (1, _span(0, 20), 10, ANY),  # 13 its width
        (1, _span(0, 100), 100, ANY),  # 14 its depth
        (1, _span(0, 100), 0, ANY),  # 15 feed-forward, %
        (1, _span(0, 2500), 200, ANY),  # 16 its filter
        (1, _span(0, 4), 0, OFF),  # 17 P/PI switching
        (1, _span(0, 3000), 100, ANY),  # 18 its threshold
        (1, _span(0, 450), 0, ANY),  # 19 high error offset
        (1, _span(0, 50000), 1000, ANY),  # 20 its threshold
        (1, _span(0, 2), 1, ANY),  # 21 current bandwidth
        (1, Digits(0x12), 0, OFF),  # 22 vibration suppression
        (1, _span(0, 1), 0, OFF),  # 23 velocity filter on follower
        *[(1, _span(0, 10000), 0, ANY)] * 4,  # 24 to 27 gain switching
        *[(1, _span(0, high), default, ANY) for high, default in _GAIN_SET * 3],  # 28 to 42 gains 2 to 4
    ],
    ("Ft-2", 200): [
        (1, _span(100, 20000), 5000, OFF),  # 00 velocity scale; printed with one decimal
        (1, _span(0, 6000), 50, ANY),  # 01 jog velocity
        (2, _RATE, 41667, ANY),  # 02 acceleration
        (2, _RATE, 41667, ANY),  # 03 deceleration
        (1, _span(0, 5000), 0, ANY),  # 04 S-curve time
        *[(1, _RPM, 0, ANY)] * 7,  # 05 to 11 preset velocities
        (1, _span(1, 6000), 5000, OFF),  # 12 velocity limit
        (1, _span(0, 3), 0, OFF),  # 13 its mode
    ],
    ("Ft-3", 300): [
        (1, Digits(0x1126), 0, OFF),  # 00 follower
        (1, _span(1, 65535), 4, OFF),  # 01 first gear
        (1, _span(1, 65535), 1, OFF),  # 02
        (1, _span(1, 32768), 1, OFF),  # 03 encoder output ratio
        (1, _span(1, 32768), 1, OFF),  # 04
        (1, _span(1, 65535), 4, OFF),  # 05 second gear
        (1, _span(1, 65535), 1, OFF),  # 06
        (1, _WORD, 0, ANY),  # 07 reserved
        (1, Digits(0x777), 0x073, OFF),  # 08 pulse filters
    ],
    ("Ft-4", 400): [
        (1, _span(0, 1000), 333, OFF),  # 00 current scale
        *[(1, _span(0, 500), 300, ANY)] * 2,  # 01, 02 internal current limits, %
        *[(1, _span(0, 500), 100, ANY)] * 2,  # 03, 04 external current limits
        (1, _span(0, 500), 300, ANY),  # 05 overtravel current limit
        (1, _span(-100, 100), 0, ANY),  # 06 initial current bias
    ],
    ("Ft-5", 500): [
        (1, _span(0, 2500), 10, ANY),  # 00 in-position window
        (1, _WORD, 0, ANY),  # 01 reserved
        (1, _span(0, 2500), 20, ANY),  # 02 near window
        (1, _span(0, 1000), 10, ANY),  # 03 speed window
        (1, _span(1, 5000), 20, ANY),  # 04 up to speed
        (1, _span(0, 5000), 0, ANY),  # 05 zero clamp
        (1, _span(0, 10000), 0, OFF),  # 06 brake release delay, ms
        (1, _span(0, 10000), 0, OFF),  # 07 disable delay
        (1, _span(0, 10000), 500, OFF),  # 08 brake engage delay
        (1, _span(0, 1000), 100, OFF),  # 09 brake engage speed
        (2, _span(0, MOST), 99999, ANY),  # 10 following error limit
        (1, _WORD, 0, ANY),  # 11 reserved
        (1, _span(20, 1000), 20, OFF),  # 12 mains loss delay
        (2, _SIGNALS, 0, ANY),  # 13 analog output 1
        (2, _SIGNALS, 1, ANY),  # 14 analog output 2
        *[(2, _span(1, 99999), 500, ANY)] * 2,  # 15, 16 their scales
    ],
    ("IN00", 5000): [
        (1, _span(0, 1), 0, CYCLE),  # 00 start indexing on enable
        (2, _RATE, 6250, ANY),  # 01 abort deceleration
        *[(2, _span(0, MOST), 0, ANY)] * 2,  # 02, 03 overtravel stopping distances
        (1, _span(0, 1), 0, OFF),  # 04 software limits on
        (2, _COUNTS, MOST, OFF),  # 05 positive software limit
        (2, _COUNTS, -MOST, OFF),  # 06 negative software limit
        (1, _WORD, 0, CYCLE),  # 07 distance per revolution: up to 99,999, but it has one address
    ],
    ("IN01", 5200): [
        (1, _span(0, 10), 1, OFF),  # 00 homing type
        (1, _span(0, 2), 2, CYCLE),  # 01 start homing on enable
        (1, _RPM, 100, OFF),  # 02 homing velocity
        (1, _span(0, 6000), 20, OFF),  # 03 creep velocity
        (2, _RATE, 6250, OFF),  # 04 acceleration and deceleration
        (2, _COUNTS, 0, OFF),  # 05 offset move
        (1, _span(0, 1), 0, OFF),  # 06 sensor polarity
        (2, _COUNTS, 0, OFF),  # 07 home position
        (2, _span(0, MOST), 0, OFF),  # 08 distance after the sensor
        (1, _span(1, 250), 100, OFF),  # 09 home current, %
        (1, _span(0, 1000), 0, OFF),  # 10 its time, ms
        (1, _WORD, 60, OFF),  # 11 time limit, s
        (2, _RATE, 6250, OFF),  # 12 stop deceleration
    ],
    ("IN02", 5400): [(1, Digits(0x21), 0, ANY)] * INDEXES,  # type and action when complete
    ("IN04", 5800): [(2, _COUNTS, 0, ANY)] * INDEXES,  # position or distance
    ("IN07", 6400): [(1, _WORD, 0, ANY)] * INDEXES,  # dwell, ms
    ("IN08", 6600): [(1, _span(0, 6000), 750, ANY)] * INDEXES,  # velocity
    ("IN10", 7000): [(2, _RATE, 6250, ANY)] * INDEXES,  # acceleration
    ("IN11", 7200): [(2, _RATE, 6250, ANY)] * INDEXES,  # deceleration
    ("IN12", 7400): [(1, _span(0, INDEXES - 1), 0, ANY)] * INDEXES,  # next index
}

# The special index block shows index 0 a second time. Deceleration comes before acceleration here.
INDEX_0_BLOCK = {
    4000: "IN04.00",
    4002: "IN08.00",
    4003: "IN11.00",
    4005: "IN10.00",
    4007: "IN07.00",
    4008: "IN02.00",
    4009: "IN12.00",
}


def _parameters() -> Iterator[Parameter]:
    for (group, address), rows in _GROUPS.items():
        for number, (words, allowed, default, change) in enumerate(rows):
            yield Parameter(f"{group}.{number:02}", address, words, allowed, default, change, -1 in allowed)
            address += words


PARAMETERS = {parameter.name: parameter for parameter in _parameters()}
DEFAULTS = {name: parameter.default for name, parameter in PARAMETERS.items()}

REGISTERS: dict[int, tuple[Parameter, int]] = {
    address + word: (PARAMETERS[name], word)
    for address, name in ({p.address: p.name for p in PARAMETERS.values()} | INDEX_0_BLOCK).items()
    for word in range(PARAMETERS[name].words)
}
"""The parameter at each holding register, and which of its words: 0 is the low one, and comes first."""
