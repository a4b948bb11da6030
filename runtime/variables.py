"""The `variables:` section: values that programs own, and that panels and restarts may share."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from axisloop.runtime.document import Node
from axisloop.runtime.image import Column, Signal
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import Settings

RANGES = {
    "int16": (-(1 << 15), (1 << 15) - 1),
    "uint16": (0, (1 << 16) - 1),
    "int32": (-(1 << 31), (1 << 31) - 1),
    "uint32": (0, (1 << 32) - 1),
    "int": (-(1 << 63), (1 << 63) - 1),
}
FLOAT32_MAX = 3.4028234663852886e38
_FOR_TOOLS = ("force", "release", "forced", "shown", "own", "settings")


class VariableSettings(Settings):
    type: Literal["bool", "int16", "uint16", "int32", "uint32", "int", "float32", "float"]
    initial: bool | int | float | None = None
    unit: str = ""
    retain: bool = False
    writable: bool = False
    modbus: Annotated[int, Field(ge=0, le=65535)] | None = None


class Forcible(Signal[Any]):
    """A signal that an operator can override: a variable or an I/O point. See `force` and `release`."""

    shown: Any
    """What the image shows."""
    own: Any
    """What it would show if it were not forced."""
    forced = False

    def __dir__(self) -> list[str]:
        """Programs are checked against this. To them it is a plain signal."""
        return [name for name in super().__dir__() if name not in _FOR_TOOLS]

    def force(self, value: Any) -> None:
        self.shown, self.forced = convert(self.name, self.type, value), True

    def release(self) -> None:
        self.shown, self.forced = self.own, False


class Variable(Forcible):
    """A signal that programs write. While it is forced, writes are checked and then dropped."""

    def __init__(self, name: str, settings: VariableSettings) -> None:
        super().__init__(name, Column(settings.type, settings.unit, "shown"), self)
        self.settings = settings
        self.shown = self.own = convert(name, settings.type, settings.initial or 0)

    def _write(self, value: Any) -> None:
        value = convert(self.name, self.type, value)
        if not self.forced:
            self.shown = self.own = value


def force(signal: Forcible, value: Any) -> None:
    """Hold it at this value. A refusal is a `ValueError` or `TypeError` whose text says why."""
    signal.force(value)


def release(signal: Forcible) -> None:
    """End a force, if there is one."""
    signal.release()


def is_forced(signal: Forcible) -> bool:
    """Ask, and do not remember: a fault releases outputs by itself."""
    return signal.forced


def is_writable(signal: Signal[Any]) -> bool:
    """Whether a panel may write it."""
    return isinstance(signal, Variable) and signal.settings.writable


def convert(name: str, kind: str, value: Any) -> bool | int | float:
    """`value` as a signal of this type holds it. What does not fit is refused, never wrapped."""
    if not isinstance(value, int | float) and (isinstance(value, str) or not hasattr(value, "__float__")):
        raise TypeError(f"{name} is of type {kind}, and cannot hold {value!r}")
    if kind == "bool":
        if value in (0, 1):
            return bool(value)
    elif kind in RANGES:
        if RANGES[kind][0] <= value <= RANGES[kind][1] and value == int(value):
            return int(value)
    elif abs(value) <= (FLOAT32_MAX if kind == "float32" else 1e308) and math.isfinite(value):
        return float(value)
    span = " (whole numbers from {} to {})".format(*RANGES[kind]) if kind in RANGES else ""
    raise ValueError(f"{name} is of type {kind}{span}, and cannot hold {value!r}")


def install(machine: Machine, section: Node) -> None:
    for name, node in section.items():
        settings = node.parse(VariableSettings)
        try:
            variable = Variable(name, settings)
        except ValueError as error:
            raise node["initial"].error(f"does not fit: {error}.") from None
        machine.name(name, variable, node)
        machine.image.add(variable)
