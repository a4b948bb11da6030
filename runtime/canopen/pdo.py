"""Objects, and the PDOs that carry them. Codecs are prepared when a map is, never in the scan."""

import struct
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from axisloop.runtime.canopen.sdo import object_name

FRAME_BITS = tuple(55 + 10 * length for length in range(9))
"""A standard frame's length by its data bytes, with worst-case stuffing and the gap after it."""


class Entry(NamedTuple):
    """An object of a node's dictionary."""

    address: int
    sub: int
    format: str
    """As `struct` has it: b, B, h, H, i or I."""

    @property
    def size(self) -> int:
        return struct.calcsize("<" + self.format)

    @property
    def mapping(self) -> int:
        return self.address << 16 | self.sub << 8 | self.size * 8

    def __str__(self) -> str:
        return object_name(self.address, self.sub)


class Rate(Enum):
    """How often a TPDO is wanted. The bus's budget turns this into a number of SYNCs."""

    EVERY_SCAN = "every scan"
    OFTEN = "as often as the bus allows"
    SLOW = "about every 20 ms"


class Pdo:
    """A frame and the stretch of `values` that it carries."""

    __slots__ = (
        "bits", "can_id", "due", "entries", "every", "number", "pack", "rate", "repeats", "size", "span",
        "sync", "unpack", "values",
    )  # fmt: skip

    def __init__(self, number: int, can_id: int, entries: Sequence[Entry], rate: Rate | None) -> None:
        self.number, self.can_id, self.rate = number, can_id, rate
        self.every = 1
        self.due = 0
        """1 if the scan waits for it."""
        self.sync = 0
        """The SYNC after which it last arrived, or was last sent with new values."""
        self.repeats = 0
        self.carry(entries, [0] * len(entries), 0)

    def carry(self, entries: Sequence[Entry], values: list[int], start: int) -> None:
        codec = struct.Struct("<" + "".join(entry.format for entry in entries))
        self.entries, self.values, self.span = tuple(entries), values, slice(start, start + len(entries))
        self.pack, self.unpack, self.size = codec.pack, codec.unpack, codec.size
        self.bits = FRAME_BITS[codec.size]

    def __str__(self) -> str:
        return f"{'TPDO' if self.rate else 'RPDO'}{self.number + 1}"


def split(entries: Sequence[Entry], most: int) -> list[list[Entry]]:
    """Fill frames in order, each with up to 8 bytes and `most` entries."""
    frames: list[list[Entry]] = []
    for entry in entries:
        if not frames or len(frames[-1]) >= most or sum(e.size for e in frames[-1]) + entry.size > 8:
            frames.append([])
        frames[-1].append(entry)
    return frames
