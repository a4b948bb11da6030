"""A row of a register map, and how its value looks on the wire in either dialect."""

import math
import struct
from dataclasses import dataclass

from axisloop.tools.twins.fda.behaviour import Behaviour

RATED_RPM = 3000.0
MAX_RPM = 5000.0

_FLOAT = struct.Struct(">f")


@dataclass(frozen=True, slots=True)
class Register:
    address: int
    name: str
    is_float: bool
    default: float
    low: float
    high: float
    writable: bool
    masked: bool
    marked: bool
    """Starred in the manual: it cannot change while the servo is on."""
    signed: bool
    is_long: bool


def parse_map(table: str) -> dict[int, Register]:
    """Read rows of address, name, type, default, least, most, flags and label.

    Flags: `r` readable (else masked), `w` writable, `*` marked, `#` signed in the 16-bit dialect.
    """
    registers = {}
    for row in table.strip().splitlines():
        address, name, kind, *numbers, flags = row.split()[:7]
        default, low, high = map(float, numbers)
        registers[int(address, 16)] = Register(
            int(address, 16),
            name,
            is_float=kind == "float",
            default=default,
            low=low,
            high=high,
            writable="w" in flags,
            masked="r" not in flags,
            marked="*" in flags,
            signed=low < 0 or "#" in flags,
            is_long=low < -0x8000 or high > 0xFFFF,
        )
    return registers


def slot_rows(group: str, first: float) -> str:
    """The rows of the 32 position slots, whose defaults rise in tens."""
    return "".join(
        f"{0x01F4 + slot:04X} {group}-{slot + 1:02} float {first + 10 * slot} -99999.9 99999.9 rw#\n"
        for slot in range(32)
    )


def single(value: float) -> float:
    """The nearest number that the drive's 32-bit floats can hold."""
    return float(_FLOAT.unpack(_FLOAT.pack(value))[0])


class WideDialect:
    """Four bytes a register (FDA6000 manual, 4.2)."""

    width = 4

    def __init__(self, behaviour: Behaviour) -> None:
        self._long_integers = behaviour.long_integers
        self._upper_half = behaviour.upper_half

    def encode(self, register: Register, value: float) -> bytes:
        if register.is_float:
            return _FLOAT.pack(value)
        whole = round(value)
        if self._upper_half == "sign" or (register.is_long and self._long_integers):
            return (whole & 0xFFFFFFFF).to_bytes(4)
        return (b"\xa5\x5a" if self._upper_half == "junk" else b"\0\0") + (whole & 0xFFFF).to_bytes(2)

    def decode(self, register: Register, data: bytes) -> float:
        if register.is_float:
            return float(_FLOAT.unpack(data)[0])
        used = data if register.is_long and self._long_integers else data[2:]
        return int.from_bytes(used, signed=register.signed)


class StandardDialect:
    """Two bytes a register, floats in tenths (16-bit manual, notes to chapter 10)."""

    width = 2

    def __init__(self, behaviour: Behaviour) -> None:
        self._clamp = behaviour.overflow == "clamp"
        self._truncate = behaviour.tenths == "truncate"

    def encode(self, register: Register, value: float) -> bytes:
        if register.is_float:
            value = math.trunc(value * 10) if self._truncate else value * 10
        whole = round(value)
        if self._clamp:
            whole = min(max(whole, -0x8000), 0x7FFF) if register.signed else min(max(whole, 0), 0xFFFF)
        return (whole & 0xFFFF).to_bytes(2)

    def decode(self, register: Register, data: bytes) -> float:
        whole = int.from_bytes(data, signed=register.signed)
        return single(whole / 10) if register.is_float else whole
