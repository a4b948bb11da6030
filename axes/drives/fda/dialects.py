"""The two ways in which an FDA drive puts a value into a register.

`wide`: four bytes, an integer or an IEEE 754 float (4-byte manual, 4.2).
`standard`: two bytes, floats in tenths (16-bit manual, 10).
In both, a register of all ones is masked or undefined (4-byte manual, 6.5).
"""

import struct
from dataclasses import dataclass, replace

from axisloop.axes.drives.parameters import Parameter

_FLOAT = struct.Struct(">f")
_HUGE = 1e38
_SIGNED_TENTHS = (-3276.8, 3276.7)
_UNSIGNED_TENTHS = (0.0, 6553.4)  # One more is all ones.

# Where the 16-bit manual narrows a range further than its 16 bits do.
_STANDARD_RANGES = {
    **dict.fromkeys(("P3-01", "P3-02", "P3-03", "P3-04"), (0.0, 3276.7)),
    "P4-02": (0.1, 999.9),  # Printed as from 1, with a default of 0.1.
    "P4-03": _UNSIGNED_TENTHS,
}


def _signed(row: Parameter) -> bool:
    return row.low is not None and row.low < 0


@dataclass(frozen=True, slots=True)
class Dialect:
    name: str
    width: int
    """Bytes in one register."""
    all_ones: int

    @property
    def wide(self) -> bool:
        """Only the wide dialect has function 16 and the special codes for jog and alarms."""
        return self.width == 4

    def narrowed(self, row: Parameter) -> Parameter:
        """The row with the range that this dialect can carry. `encode` and `decode` expect such rows."""
        if self.wide or row.low is None or row.high is None:
            return row
        if row.type == "f32":
            low, high = _STANDARD_RANGES.get(row.name, _SIGNED_TENTHS if _signed(row) else _UNSIGNED_TENTHS)
        else:
            low, high = (-0x8000, 0x7FFF) if _signed(row) else (0, 0xFFFE)
        return replace(row, low=max(row.low, low), high=min(row.high, high))

    def nearest(self, row: Parameter, value: float) -> float:
        """The value nearest to `value` that the register can hold, its range aside."""
        if row.type != "f32":
            return round(value)
        if not self.wide:
            return round(value * 10) / 10
        return _shortest(_FLOAT.pack(value)) if abs(value) < _HUGE else value

    def encode(self, row: Parameter, value: float) -> int:
        """Raises ValueError for a value that is out of range, or finer than the register."""
        low, high = row.low, row.high
        if low is None or high is None:
            floats = (-99999.9, 99999.9) if self.wide else _UNSIGNED_TENTHS
            low, high = floats if row.type == "f32" else (0, 0xFFFE)
        dialect = "" if self.wide else " in the 16-bit dialect"
        if not low <= value <= high:
            raise ValueError(
                f"{row.name} ({row.title}) holds {low:g} to {high:.9g}{dialect}, not {value:.9g}"
            )
        if row.type == "f32" and self.wide:
            return int.from_bytes(_FLOAT.pack(value))
        number = value * 10 if row.type == "f32" else value
        if abs(number - round(number)) > 1e-6:
            steps = f"tenths{dialect}" if row.type == "f32" else "whole numbers"
            raise ValueError(f"{row.name} ({row.title}) holds only {steps}, not {value:.9g}")
        return round(number) % (1 << self._bits(row))

    def decode(self, row: Parameter, register: int) -> float | None:
        """None is "no value". No signed number is ever masked, so there all ones is minus one step."""
        if row.type == "f32" and self.wide:
            value: float = _FLOAT.unpack(register.to_bytes(4))[0]
            return value if abs(value) < _HUGE else None
        span = 1 << self._bits(row)
        number = register % span
        if _signed(row):
            number -= span if number >= span // 2 else 0
        elif register == self.all_ones:
            return None
        return number / 10 if row.type == "f32" else number

    def shown(self, row: Parameter, register: int) -> float | None:
        """As `decode`, but 0.1 comes back as 0.1 and not as 0.100000001: for people and for comparing."""
        value = self.decode(row, register)
        return None if value is None else self.nearest(row, value)

    def _bits(self, row: Parameter) -> int:
        return 32 if self.wide and row.type in ("u32", "i32") else 16


def _shortest(packed: bytes) -> float:
    (value,) = _FLOAT.unpack(packed)
    candidates = (float(f"{value:.{digits}g}") for digits in (6, 7, 8, 9))
    return next(short for short in candidates if _FLOAT.pack(short) == packed)


WIDE = Dialect("wide", 4, 0xFFFF_FFFF)
STANDARD = Dialect("standard", 2, 0xFFFF)
DIALECTS = {dialect.name: dialect for dialect in (WIDE, STANDARD)}
