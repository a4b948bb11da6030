"""What an object is, and the objects that every device has (CiA 301, 7.5).

An object's key is `index << 8 | sub_index`, so 0x6099_01 reads as it does in a manual.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

U8, U16, U32, I8, I16, I32 = "B", "H", "I", "b", "h", "i"
BYTES = "s"
SIZES = {"B": 1, "b": 1, "H": 2, "h": 2, "I": 4, "i": 4, "Q": 8, "q": 8}
PDO_INVALID = 1 << 31
PDO_NO_RTR = 1 << 30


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


class Abort(Exception):
    def __init__(self, code: Code) -> None:
        super().__init__(code.name)
        self.code = code


@dataclass(frozen=True, slots=True)
class Entry:
    kind: str
    """A `struct` code, or `BYTES` for all that is not an integer."""
    access: str = "rw"
    default: int = 0
    low: int | None = None
    high: int | None = None
    pdo: str = ""
    """Holds "r" if an RPDO may carry it, and "t" if a TPDO may."""
    content: bytes = b""

    def check(self, value: int) -> None:
        if self.low is not None and value < self.low:
            raise Abort(Code.TOO_LOW)
        if self.high is not None and value > self.high:
            raise Abort(Code.TOO_HIGH)


Entries = dict[int, Entry]


def fit(value: int, kind: str) -> int:
    """What is left of `value` in an integer of this type."""
    span = 1 << 8 * SIZES[kind]
    return (value + span // 2) % span - span // 2 if kind.islower() else value % span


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
