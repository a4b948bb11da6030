"""One row of a drive's parameter map, the same for every family."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

Value = float | str | bytes
"""A whole number is an `int`, since a `float` cannot hold 64 bits."""
Type = Literal[
    "bool", "u8", "u16", "u24", "u32", "u40", "u48", "u56", "u64",
    "i8", "i16", "i24", "i32", "i40", "i48", "i56", "i64",
    "f32", "f64", "text", "unicode", "bytes",
]  # fmt: skip
Access = Literal["r", "w", "rw"]
Change = Literal["any time", "disabled", "pre-operational", "power cycle"]
Role = Literal["setting", "link", "status", "command", "process"]

EACH_MOVE = "each move"
"""The source of a parameter that commands write, and so no key of the machine file."""
DIGITS = "digits"
"""The unit of a parameter that holds one hexadecimal digit for each option."""

_SPANS: dict[str, tuple[float, float]] = {
    **{f"u{bits}": (0, 2**bits - 1) for bits in range(8, 65, 8)},
    **{f"i{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in range(8, 65, 8)},
    "bool": (0, 1),
    "f32": (-3.4028235e38, 3.4028235e38),
    "f64": (-sys.float_info.max, sys.float_info.max),
}
_EXACT = 2**53
"""From here on a `float` skips whole numbers."""


@dataclass(frozen=True, slots=True)
class Parameter:
    name: str
    """As the manual has it: "Pr0.04", "Ft-1.02", "P03-06", "0x6083"."""
    address: int
    """The Modbus register, or the CANopen index times 256 plus the sub-index."""
    type: Type
    title: str
    low: float | None = None
    high: float | None = None
    unit: str = ""
    access: Access = "rw"
    change: Change = "any time"
    """When a change is allowed, or ("power cycle") what it takes to bring it into force."""
    role: Role = "setting"
    """Backups hold settings and the link's own (address, baud rate), and nothing else.

    Only the driver writes a command. Process data acts on the drive too, but the user may write it.
    """
    why: str = ""
    """What shows that it is process data, where no standard says so."""

    @property
    def numeric(self) -> bool:
        return self.type in _SPANS

    @property
    def real(self) -> bool:
        return self.type in ("f32", "f64")

    def check(self, value: Value) -> None:
        """Raise `ValueError` unless this value may be written."""
        if "w" not in self.access:
            raise ValueError(f"{self.name} ({self.title}) is read-only")
        if wanted := self._number_wanted(value) if self.numeric else self._string_wanted(value):
            raise ValueError(f"{self.name} ({self.title}) takes {wanted}, not {_brief(value)}")

    def _number_wanted(self, value: Value) -> str:
        low, high = _SPANS[self.type]
        low, high = low if self.low is None else self.low, high if self.high is None else self.high
        if (
            isinstance(value, str | bytes)
            or not low <= value <= high
            or not (self.real or value == int(value))
        ):
            kind = "values" if self.real else "whole numbers"
            return f"{kind} from {_brief(low)} to {_brief(high)} {self.unit}".rstrip()
        inexact = not self.real and isinstance(value, float) and abs(value) >= _EXACT
        return "so large a number only as an exact integer" * inexact

    def _string_wanted(self, value: Value) -> str:
        if self.type == "bytes":
            return "bytes" * (not isinstance(value, bytes))
        if not isinstance(value, str) or "\0" in value:
            return "text"
        return "text in Latin letters" * (self.type == "text" and max(value, default="") > "\xff")

    def same(self, first: Value, second: Value) -> bool:
        """Equal as far as the drive can tell."""
        if self.type == "f32" and isinstance(first, int | float) and isinstance(second, int | float):
            return abs(second) < 1e39 and math.isclose(first, second, rel_tol=2e-7)
        return first == second


def _brief(value: Value) -> str:
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return "a number of that size"
    return f"{value:.10g}" if isinstance(value, float) else repr(value)[:40]


def spell(parameter: Parameter, value: Value) -> str:
    """As the user would write it in YAML, without loss."""
    if isinstance(value, bytes):
        return f'"{value.hex(" ").upper()}"'
    if isinstance(value, str):
        return f'"{"".join(map(_escape, value))}"'
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return repr(value)
    if parameter.unit == DIGITS and value >= 0:
        return f"0x{int(value):0{8 if parameter.type.endswith('32') else 4}X}"
    return str(int(value))


def _escape(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else ascii(character)[1:-1]


def show(parameter: Parameter, value: Value | None) -> str:
    """A unit such as "0.1 ms" goes in brackets, lest it be read as part of the number."""
    if value is None:
        return "no value"
    unit = "" if parameter.unit == DIGITS else parameter.unit
    return f"{spell(parameter, value)} {f'[{unit}]' if unit[:1].isdigit() else unit}".rstrip()


def find(parameters: Iterable[Parameter], name: str) -> Parameter:
    """By the manual's name, in any letter case. Raises `ValueError`."""
    known = {parameter.name.lower(): parameter for parameter in parameters}
    if name.strip().lower() not in known:
        near = get_close_matches(name.lower(), known, n=1, cutoff=0)
        hint = f' Did you mean "{known[near[0]].name}"?' if near else ""
        raise ValueError(f'the drive has no parameter "{name}".{hint}')
    return known[name.strip().lower()]
