"""One row of a drive's parameter map, the same for every family."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

Type = Literal["u8", "i8", "u16", "i16", "u32", "i32", "f32"]
Access = Literal["r", "w", "rw"]
Change = Literal["any time", "disabled", "pre-operational", "power cycle"]
Role = Literal["setting", "link", "status", "command"]

EACH_MOVE = "each move"
"""The source of a parameter that commands write, and so no key of the machine file."""
DIGITS = "digits"
"""The unit of a parameter that holds one hexadecimal digit for each option."""

_SPANS: dict[str, tuple[float, float]] = {
    **{f"u{bits}": (0, 2**bits - 1) for bits in (8, 16, 32)},
    **{f"i{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32)},
    "f32": (-3.4e38, 3.4e38),
}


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
    """Backups hold settings and the link's own (address, baud rate); never status or commands."""

    def check(self, value: float) -> None:
        """Raise `ValueError` unless this value may be written."""
        if "w" not in self.access:
            raise ValueError(f"{self.name} ({self.title}) is read-only")
        low, high = _SPANS[self.type]
        low, high = low if self.low is None else self.low, high if self.high is None else self.high
        if not low <= value <= high or (self.type != "f32" and value != int(value)):
            kind = "values" if self.type == "f32" else "whole numbers"
            span = f"{kind} from {low:.10g} to {high:.10g} {self.unit}".rstrip()
            raise ValueError(f"{self.name} ({self.title}) takes {span}, not {value:.10g}")

    def same(self, first: float, second: float) -> bool:
        """Equal as far as the drive can tell."""
        return math.isclose(first, second, rel_tol=2e-7 if self.type == "f32" else 0)


def spell(parameter: Parameter, value: float) -> str:
    """As the user would write it, without loss."""
    if parameter.unit == DIGITS and value >= 0 and value == int(value):
        return f"0x{int(value):0{8 if parameter.type.endswith('32') else 4}X}"
    return str(int(value)) if value == int(value) and abs(value) < 1e15 else repr(value)


def show(parameter: Parameter, value: float | None) -> str:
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
