"""What an object is, and the objects that every device has (CiA 301, 7.5).

An object's key is `index << 8 | sub_index`, so 0x6099_01 reads as it does in a manual.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

U8, U16, U32, I8, I16, I32 = "B", "H", "I", "b", "h", "i"
BOOLEAN, REAL32, REAL64 = "?", "F", "D"
BYTES = "s"
SIZES = {"B": 1, "b": 1, "H": 2, "h": 2, "I": 4, "i": 4, "Q": 8, "q": 8, BOOLEAN: 1, REAL32: 4, REAL64: 8}
SIZES |= {f"{sign}{bits}": bits // 8 for sign in "Ii" for bits in (24, 40, 48, 56)}
"""The bytes of each kind of number. Signed integers are in lower case."""
REALS = {REAL32: struct.Struct("<f"), REAL64: struct.Struct("<d")}
PDO_INVALID = 1 << 31
PDO_NO_RTR = 1 << 30
RPDOS, TPDOS = range(0x1400, 0x1600), range(0x1800, 0x1A00)
PREDEFINED_IDS = {
    0x1014_00: 0x80,
    0x1200_01: 0x600,
    0x1200_02: 0x580,
    **{RPDOS[n] << 8 | 1: 0x200 + 0x100 * n for n in range(4)},
    **{TPDOS[n] << 8 | 1: 0x180 + 0x100 * n for n in range(4)},
}
"""The pre-defined connection set (CiA 301, 7.3.3): the CAN ID in each COB-ID object, less the node ID."""
RESTRICTED_IDS = (
    range(0x80),
    range(0x101, 0x181),
    range(0x581, 0x600),
    range(0x601, 0x680),
    range(0x6E0, 0x700),
    range(0x701, 0x800),
)


class Code(IntEnum):
    """SDO abort codes (CiA 301, 7.2.4.3.17)."""

    TOGGLE = 0x0503_0000
    COMMAND = 0x0504_0001
    UNSUPPORTED = 0x0601_0000
    WRITE_ONLY = 0x0601_0001
    READ_ONLY = 0x0601_0002
    NO_OBJECT = 0x0602_0000
    NOT_MAPPABLE = 0x0604_0041
    PDO_TOO_LONG = 0x0604_0042
    INCOMPATIBLE = 0x0604_0043
    LENGTH = 0x0607_0010
    TOO_LONG = 0x0607_0012
    TOO_SHORT = 0x0607_0013
    NO_SUB_INDEX = 0x0609_0011
    VALUE = 0x0609_0030
    TOO_HIGH = 0x0609_0031
    TOO_LOW = 0x0609_0032
    NOT_STORED = 0x0800_0020
    STATE = 0x0800_0022
    NO_DATA = 0x0800_0024


class Abort(Exception):
    def __init__(self, code: Code) -> None:
        super().__init__(code.name)
        self.code = code


@dataclass(frozen=True, slots=True)
class Entry:
    kind: str
    """A key of `SIZES`, or `BYTES` for strings and domains."""
    access: str = "rw"
    default: int = 0
    """Every value is held as an integer. That of a REAL is its bits: see `number` and `encode`."""
    low: float | None = None
    high: float | None = None
    pdo: str = ""
    """Holds "r" if an RPDO may carry it, and "t" if a TPDO may."""
    content: bytes = b""
    granularity: int = 8
    """Of sub-index 0 of a PDO's map: the bits of each entry are a multiple of this. 0: the map is fixed."""

    def number(self, value: int) -> float:
        if real := REALS.get(self.kind):
            return float(real.unpack(value.to_bytes(real.size, "little"))[0])
        return value

    def encode(self, number: float) -> int:
        """The value that stands for `number`. Raises `Abort` if the data type has none."""
        if real := REALS.get(self.kind):
            try:
                return int.from_bytes(real.pack(number), "little")
            except OverflowError:
                raise Abort(Code.VALUE) from None
        if not math.isfinite(number) or fit(int(number), self.kind) != number:
            raise Abort(Code.VALUE)
        return int(number)

    def check(self, value: int) -> None:
        number = self.number(value) if self.kind in REALS else value
        if self.low is not None and not number >= self.low:  # NaN is inside no range
            raise Abort(Code.TOO_LOW)
        if self.high is not None and not number <= self.high:
            raise Abort(Code.TOO_HIGH)
        if value > 1 and self.kind == BOOLEAN:
            raise Abort(Code.VALUE)


Entries = dict[int, Entry]


def fit(value: int, kind: str) -> int:
    """What is left of `value` in an integer of this type."""
    span = 1 << 8 * SIZES[kind]
    return (value + span // 2) % span - span // 2 if kind.islower() else value % span


def check_cob_id(old: int, new: int) -> None:
    """Only 11-bit IDs that are not restricted (CiA 301, 7.3.5), and no other ID while the object is valid."""
    if new & 0x3FFF_F800:
        raise Abort(Code.VALUE)
    if not new & PDO_INVALID:
        moved = not old & PDO_INVALID and (old ^ new) & 0x7FF
        if moved or any(new & 0x7FF in ids for ids in RESTRICTED_IDS):
            raise Abort(Code.VALUE)


def record(index: int, *members: Entry) -> Entries:
    return {index << 8 | sub: entry for sub, entry in enumerate((Entry(U8, "ro", len(members)), *members))}


def text(content: str) -> Entry:
    return Entry(BYTES, "ro", content=content.encode())


def communication(node_id: int, consumers: int, heartbeat_ms: int = 0) -> Entries:
    """Error reporting, SYNC, store and restore, and the heartbeats."""
    return {
        0x1001_00: Entry(U8, "ro"),
        **record(0x1003, *[Entry(U32, "ro")] * 4),
        0x1003_00: Entry(U8),
        0x1005_00: Entry(U32, "rw", 0x80),
        0x1006_00: Entry(U32),
        **record(0x1010, *[Entry(U32, "rw", 1)] * 4),
        **record(0x1011, *[Entry(U32, "rw", 1)] * 4),
        0x1014_00: Entry(U32, "rw", 0x80 + node_id),
        **record(0x1016, *[Entry(U32)] * consumers),
        0x1017_00: Entry(U16, "rw", heartbeat_ms),
    }


def pdo(index: int, cob_id: int, mapped: Sequence[int], room: int, inhibit: int = 0) -> Entries:
    """The communication record at `index` and its map. A PDO with an empty map starts invalid."""
    cob_id |= 0 if mapped else PDO_INVALID
    timing = Entry(U8, "rw", 255), Entry(U16, "rw", inhibit), Entry(U8), Entry(U16)
    slots = [*mapped, *[0] * (room - len(mapped))]
    return {
        **record(index, Entry(U32, "rw", cob_id), *timing),
        **record(index + 0x200, *[Entry(U32, "rw", slot) for slot in slots]),
        index + 0x200 << 8: Entry(U8, "rw", len(mapped)),
    }
