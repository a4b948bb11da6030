"""The dictionary as Leadshine's EDS for the LD2-CAN has it: what differs from the manual's.

The file gives every Pr parameter the value 0 and the range 0 to 2**31 - 1, and no drive could run so.
Those that the manual lists keep its defaults, and its ranges but for values below zero.
"""

from dataclasses import replace
from typing import Any

from axisloop.tools.twins.canopen_slave.dictionary import (
    I8,
    I16,
    I32,
    U8,
    U16,
    U32,
    Entries,
    Entry,
    record,
    text,
)
from axisloop.tools.twins.eld2 import objects

CHANGED: dict[int, dict[str, Any]] = {
    **{index << 8 | sub: {"default": 0} for index in (0x1010, 0x1011) for sub in range(1, 5)},
    0x1018_00: {"default": 3, "low": 1, "high": 4},
    0x1018_04: {"default": 1},
    **{0x1400 + n << 8: {"default": 3} for n in range(4)},
    0x5004_00: {"default": 5},
    0x5012_00: {"default": 5},
    0x5012_04: {"default": 0},
    0x605A_00: {"default": 6},
    0x605D_00: {"high": 4},
    0x6060_00: {"low": -2, "high": 6},
    0x6061_00: {"low": -2, "high": 6},
    0x6062_00: {"kind": U32},
    0x6063_00: {"kind": U32},
    0x6071_00: {"low": None, "high": None},  # the file's lower limit of 0 would forbid reverse, as for 60FF
    0x6072_00: {"default": 0, "high": 32767},
    0x6073_00: {"default": 0, "high": 32767},
    0x6074_00: {"access": "rw", "low": 0, "pdo": "rt"},
    0x6075_00: {"default": 0, "high": 300_000},
    0x6076_00: {"default": 0, "high": 3_000_000},
    0x6077_00: {"access": "rw", "pdo": "rt"},
    0x607E_00: {"kind": I8},
    0x607F_00: {"default": 0xFFFF_FFFF},
    0x6080_00: {"default": 6000, "high": 10_000},
    0x6081_00: {"default": 20_000},
    0x6083_00: {"default": 100_000},
    0x6084_00: {"default": 200_000},
    0x6085_00: {"default": 200_000},
    0x6087_00: {"default": 10},
    0x608F_01: {"access": "rw", "pdo": ""},
    0x608F_02: {"low": 1, "high": 2, "pdo": ""},
    0x6091_01: {"high": 10_000},
    0x6091_02: {"access": "ro", "high": 10_000, "pdo": "t"},
    0x6092_01: {"low": None},
    0x6092_02: {"low": 1, "high": 2},
    0x609A_00: {"default": 100_000},
    0x60FE_02: {"default": 0xFFFF_FFFF},
    0x6502_00: {"access": "rw", "default": 0x2D, "high": objects.LARGEST},
}

ADDED: Entries = {
    0x1007_00: Entry(U32),
    0x1008_00: text("LD2-CAN"),
    0x100C_00: Entry(U16),
    0x100D_00: Entry(U8),
    0x3000_00: Entry(U32, "ro", pdo="t"),  # inputs and outputs
    0x3005_00: Entry(U32, "ro", pdo="t"),
    **record(0x3100, *[Entry(U16, "ro")] * 3),  # versions
    0x4500_00: Entry(U16, "ro"),  # the present alarm
    **record(0x5000, *[Entry(U16, "ro")] * 5),  # the rest is the firmware's inner state
    0x5004_05: Entry(U16, "ro"),
    **dict.fromkeys((0x5004_08, 0x5004_09, 0x5004_0A), Entry(U32, "ro")),
    0x5004_0B: Entry(U16, "rw", 0x200),
    **dict.fromkeys((0x5011_00, 0x5012_01, 0x5012_02), Entry(I32, "ro")),
    0x5012_03: Entry(U32, pdo="rt"),
    **record(
        0x5015, *[Entry(I32, "ro")] * 2, Entry(I16, "ro"), Entry(I32, "rw", 0, 0, 0xFFFF), *[Entry(U16)] * 4
    ),
    0x5503_00: Entry(U8, "ro", 5),
    0x5503_04: Entry(I32, "rw", 0, 0, 0xFFFF),
    0x5503_05: Entry(U16, "rw", 3000, 1000),
    0x6082_00: Entry(U32, pdo="rt"),
    0x6086_00: Entry(I16, low=0, pdo="rt"),
}

MISSING = [index + n << 8 | sub for index, sub in ((0x1400, 4), (0x1400, 5), (0x1800, 4)) for n in range(4)]
PARAMETER_KEYS = [int(f"2{group}{number:02}00", 16) for group in range(7) for number in range(64)]
"""Pr0.00 to Pr6.63."""


def dictionary(node_id: int, resolution: int) -> Entries:
    entries = objects.dictionary(node_id, resolution, room=8) | ADDED
    for key, fields in CHANGED.items():
        entries[key] = replace(entries[key], **fields)
    for key in PARAMETER_KEYS:
        entry = entries.get(key, Entry(I32))
        entries[key] = replace(entry, low=max(entry.low or 0, 0))
    for key in MISSING:
        del entries[key]
    return entries
