"""Checks of the numbers that a program gives to a command."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeGuard, cast

from axisloop.runtime.errors import MachineError


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(cast(float, value)) < 1e15:
        raise MachineError(f"{name} should be a finite number, not {value!r}")
    return float(value)


def bounded(name: str, value: object, most: float, why: str = "") -> float:
    """A positive value up to `most`, which is also the default."""
    if value is None:
        return most
    if not 0 < (amount := number(name, value)) <= most * (1 + 1e-9):
        raise MachineError(f"{name} should be above 0 and at most {most:g}{why}, not {amount:g}")
    return amount


def is_list(value: object) -> TypeGuard[Iterable[Any]]:
    """Anything with items to go through. Text and a numpy array of no dimension are single values."""
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", None) != 0
