"""Objects, and the PDOs that carry them. Codecs are prepared when a map is, never in the scan."""

import struct
from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, NamedTuple

from axisloop.runtime.canopen.sdo import Transfer, object_name
from axisloop.runtime.errors import MachineError
from axisloop.runtime.ports import Frame

FRAME_BITS = tuple(55 + 10 * length for length in range(9))
"""A standard frame's length by its data bytes, with worst-case stuffing and the gap after it."""
SYNCHRONOUS, EVENT_DRIVEN = range(1, 241), (255, 254)
"""Transmission types."""

_BITS = {code: 8 * struct.calcsize("<" + code) for code in "bBhHiIqQfd"}
_LETTERS = {8: "B", 16: "H", 32: "I", 64: "Q"}


class Entry(NamedTuple):
    """An object of a node's dictionary."""

    address: int
    sub: int
    format: str
    """As `struct` has it; or, for an integer of another width, such as "i24" (signed) and "I1"."""

    @property
    def bits(self) -> int:
        return _BITS.get(self.format) or int(self.format[1:])

    @property
    def size(self) -> int:
        return (self.bits + 7) // 8

    @property
    def real(self) -> bool:
        return self.format in ("f", "d")

    @property
    def signed(self) -> bool:
        return self.format[0].islower()

    @property
    def span(self) -> tuple[int, int]:
        """The lowest and the highest value of an integer."""
        half = 1 << self.bits - 1
        return (-half, half - 1) if self.signed else (0, 2 * half - 1)

    @property
    def mapping(self) -> int:
        return self.address << 16 | self.sub << 8 | self.bits

    def of_width(self, bits: int) -> "Entry":
        if bits == self.bits:
            return self
        code = _LETTERS.get(bits, f"I{bits}")
        return self._replace(format=code.lower() if self.signed else code)

    def encode(self, value: float) -> bytes:
        try:
            if self.real:
                return struct.pack("<" + self.format, value)
            return int(value).to_bytes(self.size, "little", signed=self.signed)
        except OverflowError:
            raise MachineError(f"{value} does not fit into {self}") from None

    def decode(self, data: bytes) -> Any:
        """Some nodes answer with four bytes whatever the object's size."""
        if self.real:
            return struct.unpack_from("<" + self.format, data.ljust(8, b"\0"))[0]
        return int.from_bytes(data[: self.size], "little", signed=self.signed)

    def __str__(self) -> str:
        return object_name(self.address, self.sub)


def download_frames(node_id: int, entry: Entry, value: float) -> list[Frame]:
    """The requests of an SDO download, for a process that has no master."""
    transfer = Transfer(entry.address, entry.sub, entry.encode(value), tries=1)
    return [(0x600 + node_id, request) for request, _ in transfer.exchange()]


class Rate(Enum):
    """How often a TPDO is wanted. The bus's budget turns this into a number of SYNCs."""

    EVERY_SCAN = "every scan"
    OFTEN = "as often as the bus allows"
    SLOW = "about every 20 ms"


class Pdo:
    """A frame and the stretch of `values` that it carries."""

    __slots__ = (
        "arrived_ns", "bits", "can_id", "due", "entries", "every", "forced", "number", "pack", "rate",
        "repeats", "size", "span", "sync", "timed", "unpack", "values",
    )  # fmt: skip
    pack: Callable[..., bytes]
    unpack: Callable[[bytes], tuple[Any, ...]]
    """May raise `struct.error` unless the frame has `size` bytes."""

    def __init__(self, number: int, can_id: int, entries: Sequence[Entry], rate: Rate | None) -> None:
        self.number, self.can_id, self.rate = number, can_id, rate
        self.every = 1
        self.forced = 0
        """The `every` that the node insists on, if it does."""
        self.timed = False
        """The node sends it by its own timer, and not after a SYNC."""
        self.arrived_ns = 0
        self.due = 0
        """1 if the scan waits for it."""
        self.sync = 0
        """The SYNC after which it last arrived, or was last sent with new values."""
        self.repeats = 0
        self.entries = tuple(entries)
        self.values: list[Any] = [0] * len(entries)
        self.span = slice(0, len(entries))
        codec: struct.Struct | _Bits
        if all(entry.format in _BITS for entry in entries):
            codec = struct.Struct("<" + "".join(entry.format for entry in entries))
        else:
            codec = _Bits(entries)
        self.pack, self.unpack, self.size = codec.pack, codec.unpack, codec.size
        self.bits = FRAME_BITS[codec.size]

    def __str__(self) -> str:
        return f"{'TPDO' if self.rate else 'RPDO'}{self.number + 1}"


class _Bits:
    """As `struct.Struct`, for a map with widths that it lacks."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self._fields, start = [], 0
        for entry in entries:
            self._fields.append((entry, start, (1 << entry.bits) - 1))
            start += entry.bits
        self.size = (start + 7) // 8

    def pack(self, *values: float) -> bytes:
        frame = 0
        for (entry, start, mask), value in zip(self._fields, values, strict=True):
            frame |= (int.from_bytes(entry.encode(value), "little") & mask) << start
        return frame.to_bytes(self.size, "little")

    def unpack(self, data: bytes) -> tuple[Any, ...]:
        if len(data) < self.size:
            raise struct.error("the frame is shorter than its map")
        frame = int.from_bytes(data, "little")
        return tuple(
            entry.decode((frame >> start & mask).to_bytes(8, "little")) for entry, start, mask in self._fields
        )
